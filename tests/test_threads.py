"""Blocks shared among threads give what a plain loop gives."""

import multiprocessing
import threading
import warnings

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from survglm._base import one_thread, over_blocks, serially, slices, threads
from survglm._base.threads import thread_count
from survglm.errors import ArgumentError
from survglm.simulate._workers import run_one


@pytest.fixture(autouse=True)
def two_threads(monkeypatch):
    monkeypatch.setattr(threads, "_cores", lambda: 4)
    monkeypatch.setenv("SURVGLM_NUM_THREADS", "2")


def on_both(work):
    """Run ``work`` on two blocks that wait for each other, so that each has its own thread."""
    meeting = threading.Barrier(2, timeout=30)
    return over_blocks(lambda block: (meeting.wait(), work(block))[1], range(2))


def test_results_come_in_order():
    assert over_blocks(lambda s: (s.start, s.stop), slices(7, 3)) == [(0, 3), (3, 6), (6, 7)]
    assert over_blocks(str, []) == []
    assert len(set(on_both(lambda _: threading.get_ident()))) == 2


def test_the_first_failure_is_raised():
    def fail(block):
        raise IndexError(f"block {block}")

    with pytest.raises(IndexError, match="block 0"):
        on_both(fail)


def test_error_states_and_warnings_carry_over():
    with np.errstate(over="raise"):
        assert on_both(lambda _: np.geterr()["over"]) == ["raise", "raise"]
    with pytest.warns(UserWarning, match="block") as caught:
        on_both(lambda block: warnings.warn(f"block {block}", stacklevel=1))
    assert len(caught) == 2


def test_work_that_is_already_shared_out_gets_one_thread():
    assert on_both(lambda _: thread_count()) == [1, 1]
    assert run_one(lambda _: thread_count(), 0, 0) == (0, 1)
    with serially():
        assert thread_count() == 1
    assert thread_count() == 2


def test_the_users_limits_are_kept(monkeypatch):
    monkeypatch.setenv("SURVGLM_NUM_THREADS", "64")
    assert thread_count() == 4
    monkeypatch.setenv("SURVGLM_NUM_THREADS", "all")
    with pytest.raises(ArgumentError, match="SURVGLM_NUM_THREADS"):
        thread_count()
    monkeypatch.delenv("SURVGLM_NUM_THREADS")
    for variable, limit, expected in [("3", 2, 2), ("1,4", 2, 1), ("", 1, 1)]:
        monkeypatch.setenv("OMP_NUM_THREADS", variable)
        with threadpool_limits(limit), one_thread():
            assert thread_count() == expected


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_forked_process_has_threads_too():
    on_both(str)
    child = multiprocessing.get_context("fork").Process(target=on_both, args=(str,))
    child.start()
    child.join()
    assert child.exitcode == 0
