"""In a terminal, output fits the screen. A pipe, a file and `report` get the whole table."""

import sys

import numpy as np
import pytest

from scenes import command, scene

COLUMNS, LINES = 72, 20


@pytest.fixture
def printed(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", str(COLUMNS))
    monkeypatch.setenv("LINES", str(LINES))

    def run(*arguments, terminal):
        capsys.readouterr()
        monkeypatch.setattr(sys.stdout, "isatty", lambda: terminal)
        command(*arguments)
        return capsys.readouterr().out.splitlines()

    return run


def fits(lines):
    return len(lines) < LINES and max(map(len, lines)) <= COLUMNS


def test_a_table_of_bands_is_thinned_but_a_report_is_not(tmp_path, printed):
    np.save(source := tmp_path / "cube.npy", scene(40, 40, 40))
    shown = printed("noise", source, terminal=True)
    assert fits(shown)
    assert {"1", "40"} <= {line.split()[0] for line in shown if line}
    assert len(printed("noise", source, terminal=False)) > 40
    assert command("compress", source, file := tmp_path / "cube.h5", "--mode", "lossless") == 0
    assert len(printed("report", file, terminal=True)) > 40
    assert fits(printed("info", file, terminal=True))


def test_a_batch_keeps_its_failures_and_its_totals_in_view(tmp_path, printed):
    sources = [tmp_path / f"scene-{number:02}.npy" for number in range(24)]
    for number, source in enumerate(sources):
        np.save(source, np.full((2, 9, 9), number, "i2"))
    sources[-1].write_text("no cube")
    flags = "--out-dir", tmp_path / "out", "--mode", "lossless", "--workers", 1
    shown = printed("batch", *sources, *flags, terminal=True)
    assert fits(shown)
    assert any("scene-23.npy" in line and "failed" in line for line in shown)
    assert "24 scenes: 23 compressed, 1 failed" in shown
    assert "Verdict (good) on 23 of 24: Nothing was lost." in shown
    before = sum(source.stat().st_size for source in sources[:-1])
    after = sum(file.stat().st_size for file in (tmp_path / "out").glob("*.h5"))
    assert any(line.startswith(f"Saving {before / after:.2f}: ") for line in shown)
