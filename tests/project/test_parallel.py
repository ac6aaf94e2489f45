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
