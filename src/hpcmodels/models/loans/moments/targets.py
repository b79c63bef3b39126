"""The moments in the data, with standard errors. A moment need not have an entry here.

They are de Silva's (2025) estimates from Australian tax records (ALife) and the HILDA survey.
"""

from hpcmodels.models.loans.moments.definitions import BINS_AFTER, BINS_BEFORE, VARIANCE_AGES

# fmt: off
_VARIANCES = ((0.4530, 0.0053), (0.5548, 0.0060), (0.5767, 0.0052), (0.5387, 0.0050),
              (0.6079, 0.0058))
_BEFORE = (7.832, 7.789, 7.826, 7.926, 9.095, 7.016, 7.371, 7.550, 7.510, 7.456, 7.533, 7.756,
           7.339)
_AFTER = (7.739, 7.908, 7.852, 8.018, 10.237, 6.665, 7.170, 7.273, 7.504, 7.280, 7.438, 7.311,
          7.606)
# fmt: on

PUBLISHED: dict[str, tuple[float, float]] = {
    **{f"var_log_earnings_age_{a}": v for a, v in zip(VARIANCE_AGES, _VARIANCES, strict=True)},
    "age_slope": (0.07726, 0.00012),
    "age_curvature_x100": (-0.08205, 0.00015),
    "growth_1y_p10": (-0.3868, 0.00036),
    "growth_5y_p10": (-0.6671, 0.00054),
    "growth_1y_p90": (0.4150, 0.00030),
    "growth_5y_p90": (0.6982, 0.00049),
    "borrower_premium_level": (-0.5744, 0.0028),
    "borrower_premium_slope": (0.02306, 0.000094),
    **{f"share_before_{b}": (v, 0.057) for b, v in zip(BINS_BEFORE, _BEFORE, strict=True)},
    **{f"share_after_{b}": (v, 0.054) for b, v in zip(BINS_AFTER, _AFTER, strict=True)},
    "bunching_ratio_debt_q4_over_q1": (1.1725, 0.013),
    "hours_mean": (1.0, 0.00077),
    "hours_unchanged_share": (0.4215, 0.0024),
    "hours_change_excess_kurtosis": (5.637, 0.16),
    "bunching_persistence": (0.01975, 0.0017),
}
