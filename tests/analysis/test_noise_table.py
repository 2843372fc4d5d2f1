import pytest

import hsicompress
from hsicompress._analysis.noise.table import read_noise_table
from hsicompress._core.errors import DataError, UsageError
from scenes import scene

PLAIN = "band,k,sigma_a2\n8,0.25,1200.5\n9,-1e-3,-4\n"
EXPECTED = {8: (0.25, 1200.5, 0), 9: (-0.001, -4, 0)}


def read(folder, text, encoding="utf-8"):
    (folder / "noise.csv").write_bytes(text.encode(encoding))
    return read_noise_table(folder / "noise.csv")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", "\t").replace("\n", "\r\n"),
        PLAIN.replace(",", "   "),
        PLAIN.replace("a2\n", "a2\n-,-,-\n"),
        "band;k;sigma_a2;sigma_mu2\n;1/sr;DN²;1\n8;0,25;1200,5\n9;-0,001;-4\n",
        "sep=;\n" + PLAIN.replace(",", ";").replace(".", ","),
        "Bruit mesuré,,\n,,\n Band , K ,Sigma A2\n8.0,0.25,1200.5\n,,\n\n9,-1E-03,-4\n",
        'band,k,sigma_a2\n8,"0,25","1.200,5"\n9,"-0,001",-4\n',
        'sigma_a2,status,k,band\n,dead,,7\n"1,200.5","ok, fine",0.25,8\n-4,ok,-0.001,9\n',
    ],
)
def test_as_spreadsheets_save_it(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding) == EXPECTED


def test_multiplicative_noise_is_optional(tmp_path):
    text = "band,k,sigma_a2,sigma_mu2\n1,0.125,1.234,0.01\n2,0,3,\n"
    assert read(tmp_path, text) == {1: (0.125, 1.234, 0.01), 2: (0, 3, 0)}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PLAIN + "8,1,1", "line 4: band 8 is also on line 2"),
        (PLAIN + "-,DN,DN", "line 4: band is '-'"),
        (PLAIN.replace("0.25,1200.5", "n/a,n/a"), "line 2: k is 'n/a'"),
        (PLAIN + "10,nan,1", "line 4: k is 'nan'"),
        (PLAIN + "10,1,1e999", "line 4: sigma_a2"),
        (PLAIN + "10,1,", "line 4: sigma_a2 is empty"),
        (PLAIN + "0,1,1", "line 4: the band"),
        (PLAIN + "10,0,25,7", "line 4: 4 values under 3"),
        (PLAIN + '10,"0,25",7', "line 4: k"),
        ("band;k;sigma_a2\n1;0;1.200\n", "line 2: '1.200' could be"),
        ("band\tk\tsigma_a2\n1\t0\t1,200\n", "line 2: '1,200' could be"),
        ("band,k,k,sigma_a2\n", "two columns"),
        ("band,k\n1,2\n", "sigma_a2"),
        ("band,k,sigma_a2\n", "no band"),
    ],
)
def test_refusals_name_the_line(tmp_path, text, cause):
    with pytest.raises(DataError, match=cause):
        read(tmp_path, text)


def test_a_missing_table(tmp_path):
    with pytest.raises(DataError, match="cannot read"):
        read_noise_table(tmp_path / "absent.csv")


def test_numbers_in_place_of_a_path_are_refused_by_name(tmp_path):
    with pytest.raises(UsageError, match="path of a CSV"):
        hsicompress.compress(scene(4, 16, 16), tmp_path / "a.h5", band_axis=0, noise=[[1, 2, 3]])
    assert not list(tmp_path.iterdir())
