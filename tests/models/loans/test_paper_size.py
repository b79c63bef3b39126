"""The 44 moments at the published estimates, against values that were computed another way.

Each moment has two pairs of a value and a tolerance:

- The converged model: values linear in hours on 145 nodes, with finer grids elsewhere too, and a
  plain simulation of 16 million people. The tolerance is 2.5 times the data's standard error, plus
  three times that run's noise.
- The paper's grids: a separate implementation of the same equations. The tolerance covers
  simulation noise and small differences of method.
"""

import pytest

from hpcmodels.models.loans.settings import Settings
from hpcmodels.models.loans.studies.stages import measure
from hpcmodels.protocol.engine import Engine
from hpcmodels.protocol.settings import with_overrides

EXPECTED = {
    "var_log_earnings_age_22": ((0.5132, 0.015), (0.51486, 0.025)),
    "var_log_earnings_age_32": ((0.50607, 0.018), (0.50484, 0.025)),
    "var_log_earnings_age_42": ((0.53372, 0.016), (0.52879, 0.025)),
    "var_log_earnings_age_52": ((0.60157, 0.015), (0.59329, 0.025)),
    "var_log_earnings_age_62": ((0.70453, 0.019), (0.6949, 0.025)),
    "age_slope": ((0.073691, 0.00062), (0.073498, 0.003)),
    "age_curvature_x100": ((-0.093914, 0.00072), (-0.093665, 0.004)),
    "growth_1y_p10": ((-0.41333, 0.0011), (-0.4135, 0.005)),
    "growth_5y_p10": ((-0.73173, 0.0022), (-0.72943, 0.008)),
    "growth_1y_p90": ((0.41557, 0.00094), (0.41578, 0.005)),
    "growth_5y_p90": ((0.73995, 0.0017), (0.73699, 0.008)),
    "borrower_premium_level": ((-0.55595, 0.021), (-0.56139, 0.06)),
    "borrower_premium_slope": ((0.022202, 0.00061), (0.022475, 0.002)),
    "share_before_22500": ((8.1224, 0.21), (8.1799, 0.5)),
    "share_before_23000": ((8.0236, 0.21), (8.178, 0.5)),
    "share_before_23500": ((8.009, 0.21), (8.1622, 0.5)),
    "share_before_24000": ((8.0408, 0.21), (8.1424, 0.5)),
    "share_before_24500": ((11.158, 0.21), (10.641, 0.8)),
    "share_before_25000": ((6.4153, 0.21), (6.5587, 0.5)),
    "share_before_25500": ((6.6905, 0.21), (6.9416, 0.5)),
    "share_before_26000": ((7.4273, 0.21), (7.4528, 0.5)),
    "share_before_26500": ((6.9622, 0.21), (6.9903, 0.5)),
    "share_before_27000": ((7.331, 0.21), (7.209, 0.5)),
    "share_before_27500": ((7.3524, 0.21), (7.2499, 0.5)),
    "share_before_28000": ((7.768, 0.21), (7.6134, 0.5)),
    "share_before_28500": ((6.7, 0.21), (6.6805, 0.5)),
    "share_after_32500": ((8.5874, 0.21), (8.5294, 0.5)),
    "share_after_33000": ((8.4368, 0.21), (8.3973, 0.5)),
    "share_after_33500": ((8.3007, 0.21), (8.2817, 0.5)),
    "share_after_34000": ((8.2698, 0.21), (8.4229, 0.5)),
    "share_after_34500": ((11.73, 0.21), (12.399, 0.8)),
    "share_after_35000": ((6.5811, 0.21), (6.6728, 0.5)),
    "share_after_35500": ((6.5832, 0.21), (6.5224, 0.5)),
    "share_after_36000": ((6.7045, 0.21), (6.7028, 0.5)),
    "share_after_36500": ((6.7853, 0.21), (6.7534, 0.5)),
    "share_after_37000": ((6.8884, 0.21), (6.6897, 0.5)),
    "share_after_37500": ((6.9412, 0.21), (6.7648, 0.5)),
    "share_after_38000": ((6.8978, 0.21), (6.6468, 0.5)),
    "share_after_38500": ((7.2943, 0.21), (7.2169, 0.5)),
    "bunching_ratio_debt_q4_over_q1": ((1.2924, 0.058), (1.3685, 0.2)),
    "hours_mean": ((0.81644, 0.002), (0.81621, 0.004)),
    "hours_unchanged_share": ((0.37305, 0.0061), (0.37158, 0.008)),
    "hours_change_excess_kurtosis": ((6.7213, 0.41), (5.3711, 0.6)),
    "bunching_persistence": ((0.021199, 0.0072), (0.023281, 0.012)),
}
AS_IN_THE_PAPER = {"grid.smooth_hours": False, "simulation.variance_reduction": False}


@pytest.mark.parametrize(("column", "changes"), [(0, {}), (1, AS_IN_THE_PAPER)])
def test_every_moment_is_within_its_tolerance(column, changes):
    ours = measure(with_overrides(Settings(), changes), Engine()).moments
    for name, pairs in EXPECTED.items():
        value, tolerance = pairs[column]
        assert ours[name] == pytest.approx(value, abs=tolerance), name
