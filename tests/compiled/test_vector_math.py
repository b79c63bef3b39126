import math

import numpy as np
import pytest

from hpcmodels.compiled.vector_math import exp, log


def test_exp_and_log_match_the_c_library():
    for x in np.random.default_rng(0).uniform(-1, 1, 2000) * np.geomspace(1e-3, 690, 2000):
        assert exp(x) == pytest.approx(math.exp(x), rel=1e-11, abs=0)
        assert log(math.exp(x)) == pytest.approx(x, abs=1e-11)
