"""The reference figures come from a separate implementation."""

import pytest

from hpcmodels.models.fund.studies import welfare
from hpcmodels.protocol.settings import with_overrides


@pytest.mark.parametrize(
    ("size", "expected"),
    [("benchmark", [18.6, 10.6, 6.4, 9.7]), ("small", [18.6, 11.4, 7.3, 10.5])],
)
def test_welfare_gains_match_the_reference(solved, size, expected):
    gains = welfare.gains(solved(size).economy("fund"), solved(size).policies)["gain_pct"]
    assert list(gains.iloc[[0, 1, 2, -1]]) == pytest.approx(expected, abs=0.06)


def test_capacity_variants_and_decomposition_match_the_reference(solved):
    case = solved("benchmark")
    fund, one_sided, best = (
        welfare.gains(case.economy(name), case.policies)
        for name in ("fund", "one_sided", "first_best")
    )
    assert list(fund["debt_capacity"][:3]) == pytest.approx([0.209, 0.390, 0.758], abs=0.001)
    assert one_sided["gain_pct"]["theta_mid_g_high"] == pytest.approx(10.75, abs=0.01)
    assert best["gain_pct"]["theta_mid_g_high"] == pytest.approx(74, abs=1)
    shares = welfare.decomposition(case.economy("fund"), case.policies, case.engine)["share_pct"]
    assert list(shares) == pytest.approx([4, 1, 56, 39, 4, 1, 54, 40], abs=0.6)


def test_a_country_with_too_much_debt_cannot_join(solved):
    case = solved("small")
    economy = type(case.economy())(with_overrides(case.settings, {"welfare.debt": 0.29}), "fund")
    gains = welfare.gains(economy, case.policies)
    assert list(gains["gain_pct"].isna()[:6]) == list(gains["debt_capacity"][:6] < 0.29)
    assert gains["note"]["theta_low_g_high"] == welfare.INFEASIBLE
    assert gains["note"]["average"].startswith("in some states")
