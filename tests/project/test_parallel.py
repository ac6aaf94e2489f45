import os
import threading
import time

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from streambppm import _parallel
from streambppm._parallel import _thread_pools, quiet_blas


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_the_callers_blas_threads_come_back_when_the_last_search_ends():
    import numpy  # noqa: F401

    _thread_pools.cache_clear()
    with threadpool_limits(2):
        with quiet_blas:
            with quiet_blas:
                assert blas_threads() == {1}
            assert blas_threads() == {1}
        assert blas_threads() == {2}


@pytest.mark.parametrize("cores", [1, 2])
def test_a_started_task_gives_its_result_or_its_error_later(cores, monkeypatch):
    monkeypatch.setattr(_parallel, "cores", lambda: cores)
    nested = _parallel.start(lambda: _parallel.start(divmod, 7, 2).result())
    failing = _parallel.start(divmod, 7, 0)
    assert nested.result() == (3, 1)
    with pytest.raises(ZeroDivisionError):
        failing.result()


def test_tasks_are_done_even_while_every_thread_is_busy():
    release = threading.Event()
    busy = [_parallel._local_pool(os.getpid()).submit(release.wait) for _ in range(_parallel.cores())]
    try:
        assert _parallel.run_all(pow, [(2, n) for n in range(5)]) == [1, 2, 4, 8, 16]
        with pytest.raises(ZeroDivisionError):
            _parallel.run_all(divmod, [(1, 1), (1, 0), (1, 1)])
    finally:
        release.set()
    assert all(each.result() for each in busy)


def test_work_done_meanwhile_has_ended_when_the_block_fails():
    done = []
    with pytest.raises(KeyError), _parallel.meanwhile(lambda: (time.sleep(0.02), done.append(1))):
        raise KeyError
    assert done == [1]
