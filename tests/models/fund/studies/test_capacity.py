import numpy as np
import pytest

from hpcmodels.models.fund.solver.market_solution import read_market
from hpcmodels.models.fund.studies import capacity, welfare


def test_capacity_beyond_the_grid_is_that_of_a_grid_that_was_long_from_the_start(solved):
    short, long = (
        solved("small", ["imd"], {"grid.max_debt": top, "grid.debts": debts})
        for top, debts in ((0.25, 51), (0.75, 151))
    )
    assert capacity.on_grid(short.economy(), read_market(short.policies, "imd")).cut_short.any()
    expected = capacity.on_grid(long.economy(), read_market(long.policies, "imd"))
    found = capacity.market_capacity(short.economy(), short.policies, short.engine)
    assert not (expected.cut_short | found.cut_short).any()
    assert found.debt == pytest.approx(expected.debt, abs=0.0051)  # a step of the grid


def test_the_table_says_so_if_no_grid_reaches_the_capacity(solved):
    case = solved("tiny", ["imd"], {"grid.max_debt": 0.002, "grid.debts": 3})
    markets = {"imd": capacity.market_capacity(case.economy(), case.policies, case.engine)}
    gains = welfare.gains(case.economy(), case.policies, markets)
    assert np.allclose(gains["debt_capacity"], 0.016)
    assert set(gains["note"]) == {welfare.CENSORED}
