"""What a country gains by leaving the market, how much debt each economy bears, and why."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.sparse

from hpcmodels.compiled.arrays import Array
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.models.fund.economy import Economy
from hpcmodels.models.fund.preferences import consumption_gain
from hpcmodels.models.fund.solver import first_best
from hpcmodels.models.fund.solver.contract_solution import entry_weights, read_contract
from hpcmodels.models.fund.solver.market_solution import (
    autarky_utility,
    choice_probabilities,
    read_market,
)
from hpcmodels.models.fund.solver.problem import problem
from hpcmodels.models.fund.studies.capacity import Capacity, on_grid
from hpcmodels.models.fund.transitions import after_exclusion, at_effort
from hpcmodels.protocol.engine import Engine
from hpcmodels.solve import chains
from hpcmodels.solve.drivers.fixed_point import stored

PARTS = ("no_penalty", "no_exclusion", "debt_capacity", "insurance")
INFEASIBLE = "entry is infeasible: the debt is above capacity"
CENSORED = "the capacity is at least this: no grid of debts that could be solved goes further"


class Standing(NamedTuple):
    """By state: the value of starting with some debt (NaN if it is too much), and the most debt."""

    value: Array
    capacity: Array


def interpolate(points: Array, nodes: Array, values: Array) -> Array:
    """Each state's `values` at its own point."""
    rows = zip(points.ravel(), values.reshape(-1, len(nodes)), strict=True)
    return np.reshape([np.interp(point, nodes, row) for point, row in rows], points.shape)


def standing(economy: Economy, policies: Arrays, debt: float) -> Standing:
    name, debts = economy.name, np.full(economy.shape, debt)
    if economy.variant.is_market:
        market = read_market(policies, name)
        most = on_grid(economy, market).debt
        value = interpolate(debts, economy.debts, market.value)
        return Standing(np.where(debt > economy.debts[-1], np.nan, value), most)
    borrower, lender = (stored(policies, name, side) for side in ("borrower", "lender"))
    if economy.variant.kind == "first_best":
        logs = first_best.log_weights(economy)
        entry = np.log(entry_weights(economy, logs, lender, debts))
        value = np.where(entry > logs[0] + 1e-9, interpolate(entry, logs, borrower), np.nan)
        return Standing(value, np.full(economy.shape, np.nan))
    contract, logs = read_contract(policies, name), economy.log_weights
    entry = np.minimum(entry_weights(economy, logs, lender, debts), contract.highest_weight)
    capacity = interpolate(np.log(contract.lowest_weight), logs, lender) / economy.due_per_bond
    value = np.where(debt > capacity, np.nan, interpolate(np.log(entry), logs, borrower))
    return Standing(value, capacity)


def long_run_shares(economy: Economy) -> Array:
    """Of the states, with spending moving halfway between the two transition matrices."""
    shocks = economy.shocks
    spending = chains.stationary(shocks.high_effort - shocks.gain / 2)
    return np.outer(chains.stationary(shocks.transitions), spending)


def gains(
    economy: Economy, policies: Arrays, markets: Mapping[str, Capacity] | None = None
) -> pd.DataFrame:
    """In permanent consumption over defaultable debt, in the shown states and on average.

    `markets` gives their capacities by name, in place of those on the job's grid.
    """
    market, debt = Economy(economy.settings), economy.settings.welfare.debt
    own, base = standing(economy, policies, debt), standing(market, policies, debt)
    output, shares = market.autarky_output, long_run_shares(market)
    unbounded = np.zeros(economy.shape, bool)
    capacity, at_top = (markets or {}).get(economy.name, (own.capacity, unbounded))
    in_market = markets["imd"].debt if markets else base.capacity
    columns = {
        "gain_pct": 100 * consumption_gain(own.value - base.value, economy.terms.discount),
        "debt_capacity": capacity,
        "debt_capacity_to_gdp_pct": 100 * capacity / output,
        "imd_capacity_to_gdp_pct": 100 * in_market / output,
    }
    rows = {state: [c[s] for c in columns.values()] for state, s in market.shown_states.items()}
    rows["average"] = [(shares * c)[shares > 1e-12].sum() for c in columns.values()]
    frame = pd.DataFrame.from_dict(rows, orient="index", columns=list(columns))
    censored = np.array([*(at_top[s] for s in market.shown_states.values()), at_top.any()])
    notes = np.select([frame["gain_pct"].isna(), censored], [INFEASIBLE, CENSORED], "")
    frame["note"] = notes
    if frame["gain_pct"].isna()["average"] and np.isfinite(columns["gain_pct"]).any():
        frame.loc["average", "note"] = f"in some states {INFEASIBLE}"
    return frame


class _Relief:
    """What the market's country would gain from milder defaults, if it behaved just as before."""

    def __init__(self, economy: Economy, policies: Arrays) -> None:
        self._economy, self._market = economy, read_market(policies, "imd")
        blocks = []
        for s in np.ndindex(economy.shape):
            chances = choice_probabilities(economy, self._market, s)[0].mean(axis=0)
            repays = 1 - self._market.default_probability[s][:, None]
            blocks.append(scipy.sparse.csr_array(repays * chances))
        self._borrowing = scipy.sparse.block_diag(blocks, format="csr")

    def _discounted(self, values: Array, effort: Array) -> Array:
        """βE_e of `values`; both are by state and next period's debt."""
        shocks = self._economy.shocks
        ahead = np.einsum("ab,bgj->agj", shocks.transitions, values)
        high, gain = (np.einsum("gh,ahj->agj", m, ahead) for m in (shocks.high_effort, shocks.gain))
        return np.asarray(self._economy.terms.discount * at_effort(effort, high, gain))

    def value(self, reentry: float) -> Array:
        """With no debt, if default cost no productivity and ended at this rate."""
        economy, market, zero = self._economy, self._market, [self._economy.no_debt]
        spared = autarky_utility(economy, in_default=False) - autarky_utility(
            economy, in_default=True
        )
        spared = spared.mean(axis=-1, keepdims=True)
        early = market.value[..., zero] - market.default_value[..., None]
        early *= reentry - economy.terms.reentry
        gain, in_default = np.zeros(market.value.shape), np.zeros(spared.shape)
        for _ in range(int(np.log(1e-10) / np.log(economy.terms.discount))):
            ahead = after_exclusion(reentry, gain[..., zero], in_default) + early
            in_default = spared + self._discounted(ahead, market.default_effort[..., None])
            repaying = self._borrowing @ self._discounted(gain, market.effort).ravel()
            gain = market.default_probability * in_default + repaying.reshape(gain.shape)
        return np.asarray((market.value + gain)[..., zero[0]])


def _safe_value(economy: Economy, s: tuple[int, int], limit: float, engine: Engine) -> float:
    settings = economy.settings
    grid = settings.grid.model_copy(update={"safe_limit": limit})
    cold = settings.solver.model_copy(update={"start_from": None})
    safe = problem(settings.model_copy(update={"grid": grid, "solver": cold}), ["im"])
    return float(stored(engine.solve(safe, "safe debt"), "im", "value")[s][economy.no_debt])


def decomposition(economy: Economy, policies: Arrays, engine: Engine) -> pd.DataFrame:
    """Four steps from the market to a contract, at low productivity and with no debt."""
    market, fund = Economy(economy.settings), standing(economy, policies, 0.0)
    rows: list[tuple[object, ...]] = []
    relief = _Relief(market, policies)
    first = (
        standing(market, policies, 0.0).value,
        relief.value(market.terms.reentry),
        relief.value(1),
    )
    for state, s in market.shown_states.items():
        if state.startswith("theta_low") and np.isfinite(fund.value[s]):
            limit = economy.settings.welfare.safe_limit or float(fund.capacity[s])
            values = [*(v[s] for v in first), _safe_value(market, s, limit, engine), fund.value[s]]
            shares = 100 * np.diff(values) / (values[-1] - values[0])
            rows += zip([state] * 4, PARTS, values, values[1:], shares, strict=False)
    return pd.DataFrame(rows, columns=["state", "part", "value_before", "value_after", "share_pct"])
