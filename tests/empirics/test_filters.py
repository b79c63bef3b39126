import numpy as np
import pytest
from statsmodels.tsa.filters.hp_filter import hpfilter

from hpcmodels.empirics.filters import hp_cycle


@pytest.mark.parametrize(("periods", "smoothing"), [(3, 6.25), (4, 6.25), (36, 6.25), (200, 1600)])
def test_the_cycle_equals_that_of_statsmodels(periods, smoothing):
    series = np.random.default_rng(0).normal(size=(2, 3, periods)).cumsum(axis=-1)
    expected = np.apply_along_axis(lambda x: hpfilter(x, smoothing)[0], -1, series)
    np.testing.assert_allclose(hp_cycle(series, smoothing), expected, atol=1e-10)


def test_a_cycle_does_not_depend_on_the_other_series():
    series = np.random.default_rng(0).normal(size=(50, 40))
    series[3, 7] = np.nan
    together = hp_cycle(series)
    assert np.isnan(together[3]).all()
    np.testing.assert_array_equal(together, [hp_cycle(row) for row in series])
