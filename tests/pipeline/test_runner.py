"""Dask schedules the tasks; only each thread's first few may start before it is imported."""

import sys
from types import SimpleNamespace

import dask.threaded  # noqa: F401 - the runner looks whether it is there
import pytest
from dask.callbacks import Callback

from hsicompress._pipeline import runner


@pytest.fixture(params=[0, 2 * runner.EARLY_TASKS], ids=["dask imported", "dask not yet"])
def early(request, monkeypatch):
    """How many tasks start without dask."""
    if request.param:
        monkeypatch.setattr(runner, "sys", SimpleNamespace(modules={}, stderr=sys.stderr))
    return request.param


def test_dask_is_given_each_item_and_starts_them_in_order(early):
    results, started = [], []
    with Callback(pretask=lambda key, *_: started.append(int(key.rpartition("-")[2]))):
        runner.local_runner(2).run("coding", lambda item: item, range(25), results.append)
    assert sorted(results) == list(range(25))
    assert [25 - left for left in started] == list(range(early, 25))


@pytest.mark.parametrize("count", [2, 20])
@pytest.mark.parametrize("bad", [0, -1])
def test_a_failure_is_raised_whoever_started_the_task(early, count, bad):
    def task(item):
        if item == bad % count:
            raise KeyError(item)

    with pytest.raises(KeyError, match=str(bad % count)):
        runner.local_runner(2).run("", task, range(count), lambda _: None)


def test_a_failure_to_collect_is_raised(early):
    with pytest.raises(ZeroDivisionError):
        runner.local_runner(2).run("", lambda item: item, range(20), lambda n: 1 / n)
