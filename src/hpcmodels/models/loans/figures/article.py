"""The figures that the article reports, in its own units.

They are from Tables III, IV and V of Tim de Silva, "Insurance versus Moral Hazard in
Income-Contingent Student Loan Repayment", Quarterly Journal of Economics 140(4), 2025.
"""

from math import inf, nan

BASELINE = "fixed_25"
DEBT = 17_448  # of the borrower in Figure IX

# The columns of Table III, each with the parameters that it holds fixed.
_RESTRICTED = {"high_cost": inf, "hours_noise": 0.0}
MODELS = {
    "(1) No frictions": _RESTRICTED | {"low_cost": 0.0, "low_cost_probability": 1.0},
    "(2) Fixed cost": _RESTRICTED | {"low_cost_probability": 1.0},
    "(3) Calvo": _RESTRICTED | {"low_cost": 0.0},
    "(4) Calvo with a cost": _RESTRICTED,
    "(5) Baseline": {},
}

# The estimates in those columns, and their standard errors. Costs are in dollars, and the
# disutility is 10^κ.
TABLE_III = {
    "frisch": ((0.003, 0.167, 0.084, 0.146, 0.149), (0, 0.001, 0.001, 0.001, 0.001)),
    "low_cost": ((0, 1377, 0, 454, 378), (nan, 6, nan, 9, 16)),
    "low_cost_probability": ((1, 1, 0.124, 0.161, 0.153), (nan, nan, 0.002, 0.002, 0.004)),
    "high_cost": ((inf, inf, inf, inf, 3191), (nan, nan, nan, nan, 105)),
    "discount": ((0.998, 0.914, 0.934, 0.958, 0.937), (0, 0.001, 0.003, 0.001, 0.001)),
    "log10_disutility": ((0.179, 1.233, 0.236, 0.697, 2.667), (0, 0.007, 0.001, 0.006, 0.032)),
    "wage_level": ((10.170, 9.360, 9.089, 9.243, 9.667), (0.002, 0.004, 0.004, 0.004, 0.003)),
    "wage_age": ((0.067, 0.074, 0.073, 0.078, 0.064), (0, 0, 0, 0, 0)),
    "wage_age_squared": ((-0.001, -0.001, -0.001, -0.001, -0.001), (0, 0, 0, 0, 0)),
    "borrower_level": ((-0.442, -0.440, -0.480, -0.496, -0.473), (0, 0.001, 0.001, 0.001, 0.001)),
    "borrower_age": ((0.025, 0.019, 0.022, 0.021, 0.019), (0, 0, 0, 0, 0)),
    "persistence": ((0.824, 0.927, 0.922, 0.934, 0.929), (0, 0, 0, 0, 0)),
    "sd_persistent": ((0.057, 0.223, 0.252, 0.222, 0.224), (0, 0, 0.001, 0.001, 0.001)),
    "sd_transitory": ((0.431, 0.133, 0.113, 0.164, 0.150), (0, 0.001, 0.001, 0.001, 0.001)),
    "sd_initial": ((0.575, 0.569, 0.541, 0.591, 0.569), (0.001, 0.001, 0.002, 0.002, 0.002)),
    "hours_noise": ((0, 0, 0, 0, 0.034), (nan, nan, nan, nan, 0)),
}

# Transfer, payments, net taxes, budget, MVPF and gain in percent.
TABLE_IV = {
    "help_2004": (4879, 217, -1200, -983, 4.96, 1.39),
    "help_2005": (6004, -185, -1450, -1635, 3.67, 1.68),
    "us_ibr": (3989, 647, -1163, -516, 7.73, 1.14),
    "us_save": (7578, -2033, -1078, -3111, 2.44, 2.08),
    "us_ibr_cap": (5518, -1006, -447, -1453, 3.80, 1.55),
    "us_save_cap": (8171, -3018, -683, -3702, 2.21, 2.23),
    "us_ibr_forgive": (4265, -573, -1171, -1745, 2.44, 1.22),
    "us_save_forgive": (7926, -4445, -925, -5370, 1.48, 2.17),
    "isa_purdue": (1984, 1069, -1808, -738, 2.69, 0.59),
    "cancellation": (10_912, -14_026, 391, -13_634, 0.80, 2.89),
}

# Rate in percent, threshold, transfer and gain in percent; then rate and threshold with hours
# fixed. The rate of forbearance is net interest.
TABLE_V = {
    "icl": (16, 19_188, 2778, 0.79, 38, 39_702),
    "icl_notch": (9.6, 24_093, 1508, 0.46, 15, 47_001),
    "icl_forgive_20": (23, 17_533, 1128, 0.36, 32, 29_516),
    "fixed_25_forbearance": (0.54, nan, 267, 0.10, 0.12, nan),
    "isa_9": (4.1, nan, 1730, 0.52, 3.6, nan),
    "isa_life": (0.87, nan, 6549, 1.82, 0.78, nan),
}
