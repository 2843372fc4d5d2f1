"""A batch continues an archive that release 2 began: it redoes nothing, and leaves nothing out."""

import shutil
from pathlib import Path

import pytest

import hsicompress
from damage import flip, stream_start
from product_helpers import tree

pytestmark = pytest.mark.filterwarnings("ignore::hsicompress.HsicompressWarning")
ARCHIVE = Path(__file__).parents[1] / "fixtures/release2-archive"


@pytest.fixture(autouse=True)
def _in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ARCHIVE, tmp_path / "copy"))


def batch(out, **options):
    table = hsicompress.batch(
        "sources", out, recursive=True, whole_product=out == "whole", **options
    )
    names = (Path(source).stem for source in table.input.values)
    return dict(zip(names, table.status.values.tolist(), strict=True)), table


@pytest.mark.parametrize(
    ("out", "overwrite"), [("plain", False), ("whole", False), ("whole", True)]
)
def test_what_was_finished_stays_and_the_rest_is_done(out, overwrite):
    shutil.rmtree("sources/d")
    Path(out, "summary.csv").write_text("input,output,status\n")
    Path(out, "a/.x_igm.h5.0123abcd0.part").write_bytes(Path(out, "b/y.h5").read_bytes()[:9000])
    before = tree(Path(out))
    statuses, table = batch(out, overwrite=overwrite)
    # Today x_igm would be a part of x_rdn's product, and notes.txt of y's.
    assert statuses == {
        "x_igm": "compressed",
        "x_rdn": "skipped",
        "y": "skipped",
        "z": "compressed",
    }
    assert "notes.txt" in table.attrs["passed_over"]
    assert tree(Path(out)).items() > before.items()
    assert set(batch(out)[0].values()) == {"skipped"}
    with pytest.raises(hsicompress.DataError, match=r"notes\.txt"):
        hsicompress.verify(out, against="sources")
    shutil.copy("sources/b/notes.txt", Path(out, "b"))
    hsicompress.verify(out, against="sources")


def test_a_damaged_product_is_made_again_with_all_its_files():
    shutil.rmtree("sources/d")
    flip(output := Path("whole/a/x_rdn.h5"), stream_start(output, 0, 1))
    assert batch("whole")[0]["x_rdn"] == "compressed"
    assert batch("whole")[0] == dict.fromkeys(["x_rdn", "y", "z"], "skipped")
    assert "x_igm.img" in [path.name for path in hsicompress.restore(output, "back")]


def test_a_stack_of_which_release_2_read_one_page_is_not_called_done():
    statuses, table = batch("plain")
    assert statuses["stack"] == "failed" and "(1, 16, 20)" in table.message.values[-1]
    assert batch("plain", overwrite=True)[0]["stack"] == "compressed"
    assert hsicompress.open("plain/d/stack.h5").shape == (4, 16, 20)
