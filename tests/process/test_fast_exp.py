import numpy as np
import pytest

from streambppm.process.fast_exp import fast_log


def test_fast_log_agrees_with_the_library():
    rng = np.random.default_rng(0)
    values = np.concatenate([10 ** rng.uniform(-300, 300, 300), 1 + 10 ** rng.uniform(-15, 0, 300), [1.0]])
    assert [fast_log(value) for value in values] == pytest.approx(np.log(values), rel=3e-15, abs=0)
