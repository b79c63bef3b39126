"""Policies in six states: against the Pareto weight, and against debt."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hpcmodels.compiled.arrays import Array
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.models.fund import budget
from hpcmodels.models.fund.economy import Economy
from hpcmodels.models.fund.figures.words import LEVELS, state_title
from hpcmodels.models.fund.solver import decentralisation, first_best
from hpcmodels.models.fund.solver.contract_solution import read_contract
from hpcmodels.models.fund.solver.market_solution import (
    choice_probabilities,
    read_market,
    total_spending,
)
from hpcmodels.models.fund.solver.utility_table import utility_and_consumption
from hpcmodels.report.content import Plot
from hpcmodels.report.style import DATA, GREEN, GREY, MODEL
from hpcmodels.solve.drivers.fixed_point import stored

State = tuple[int, int]
_COLOURS = {"low": DATA, "mid": GREEN, "high": MODEL}


def _look(state: str) -> dict[str, str]:
    _, level, _, spending = state.split("_")
    return {"color": _COLOURS[level], "linestyle": "-" if spending == "high" else "--"}


def _allocation(economy: Economy, s: State, logs: Array) -> dict[str, Array]:
    now = economy.allocation(logs)
    labour, transfer = now.labour[s[0]], now.transfer[s]
    output = budget.output(economy.levels[s[0]], labour, economy.parameters)
    return {
        "Weight z = consumption c": np.exp(logs),
        "Labour n": labour,
        "Transfer τ to the Fund": transfer,
        "Primary surplus, % of GDP": 100 * transfer / output,
    }


def _contract_at(economy: Economy, policies: Arrays, s: State, logs: Array) -> dict[str, Array]:
    """The contract at arriving weights exp(logs)."""
    contract = read_contract(policies, economy.name)
    logs = logs.clip(np.log(contract.lowest_weight[s]), np.log(contract.highest_weight[s]))
    position = functools.partial(decentralisation.position, policies, economy.name)
    on_grid = {
        "Effort e": contract.effort[s],
        "Borrower's value": contract.borrower[s],
        "Lender's value": contract.lender[s],
        "Debt due": position("due")[s],
        "Next debt b'": position("issued")[s],
        "Bond price": position("price")[s],
        "Spread, %": 100 * budget.spread(position("price")[s], economy.parameters),
    } | {
        f"Next weight x' if g' is {LEVELS[word]}": position("next_weight")[s][:, g]
        for word, g in economy.spending_named.items()
    }
    read = {name: np.interp(logs, economy.log_weights, v) for name, v in on_grid.items()}
    return _allocation(economy, s, logs) | read


def _first_best_at(economy: Economy, policies: Arrays, s: State, logs: Array) -> dict[str, Array]:
    nodes = first_best.log_weights(economy)
    borrower, lender, effort = (
        np.interp(logs, nodes, stored(policies, "first_best", name)[s])
        for name in ("borrower", "lender", "effort")
    )
    following = economy.impatience * np.exp(logs)
    return (
        _allocation(economy, s, logs)
        | {f"Next weight x' if g' is {word}": following for word in LEVELS.values()}
        | {"Effort e": effort, "Borrower's value": borrower, "Lender's value": lender}
        | {"Debt due": lender / economy.due_per_bond, "Spread, %": 0 * logs}
    )


def _market_at(economy: Economy, policies: Arrays, s: State) -> dict[str, Array]:
    """Means over the choice of b', at each debt that is more likely repaid than not."""
    market, table = read_market(policies, economy.name), economy.utility_table
    chances, resources = choice_probabilities(economy, market, s)
    net = (chances * resources).sum(axis=-1).mean(axis=0)
    chances, consumption = chances.mean(axis=0), utility_and_consumption(table, s[0], net)[1]
    output, spending = consumption - net, total_spending(economy)[s[1]].mean()
    series = {
        "Next debt b'": chances @ economy.debts,
        "Consumption c": consumption,
        "Labour n": budget.labour_for_output(
            economy.levels[s[0]], np.abs(output), economy.parameters
        ),
        "Effort e": chances @ market.effort[s],
        "Primary surplus, % of GDP": -100 * (net + spending) / output,
        "Bond price": chances @ market.price[s],
    }
    repays = market.default_probability[s] < 0.5
    return {name: np.where(repays, values, np.nan).round(12) for name, values in series.items()}


def _weight_range(economy: Economy, policies: Arrays) -> Array:
    contract, logs = read_contract(policies, economy.name), economy.log_weights
    low, high = np.log([contract.lowest_weight.min(), contract.highest_weight.max()])
    return np.linspace(max(low - 0.3, logs[0]), min(high + 0.1, logs[-1]), 200)


def _legend(figure: Any, axes: Any, columns: int) -> None:
    entries = axes.get_legend_handles_labels()
    figure.legend(*entries, loc="outside upper center", ncols=columns, columnspacing=1.0)


def _draw_weights(
    economy: Economy, policies: Arrays, states: Mapping[str, State], figure: Any
) -> None:
    logs, panels = _weight_range(economy, policies), figure.subplots(4, 3, sharex=True).ravel()
    titles = [
        "Weight z = consumption c",
        "Labour n",
        "Effort e",
        *(f"Next weight x' if g' is {word}" for word in ("high", "middle", "low")),
        "Transfer τ to the Fund",
        "Borrower's value",
        "Lender's value",
        "Debt due",
        "Next debt b'",
        "Spread, %",
    ]
    curves = [(_contract_at, "-", "{}")]
    if "first_best" in economy.settings.study.economies:
        curves.append((_first_best_at, ":", "{}: first best"))
    for series_at, style, label in curves:
        for state, s in states.items():
            series, look = (
                series_at(economy, policies, s, logs),
                _look(state) | {"linestyle": style},
            )
            for axes, title in zip(panels, titles, strict=True):
                if title in series:
                    name = label.format(state_title(state))
                    axes.plot(np.exp(logs), series[title].round(9), label=name, **look)
        for axes, title in zip(panels, titles, strict=True):  # the contract sets the scale
            axes.set(title=title, ymargin=0.2)
            axes.set_ylim(axes.get_ylim())
    figure.supxlabel("Weight on arrival x", fontsize=10)
    _legend(figure, panels[0], len(curves))


def _draw_dynamics(
    economy: Economy, policies: Arrays, visits: pd.DataFrame | None, figure: Any
) -> None:
    contract, x = read_contract(policies, economy.name), np.exp(_weight_range(economy, policies))
    states = economy.shown_states
    panels = figure.subplots(len(states) // 3, 3, sharex=True, sharey=True).ravel()
    for axes, (state, s) in zip(panels, states.items(), strict=True):
        low, high = contract.lowest_weight[s], contract.highest_weight[s]
        axes.axvspan(low, high, color=MODEL, alpha=0.12, linewidth=0, label="No constraint binds")
        axes.plot(x, x, color=GREY, linewidth=0.9, label="45° line")
        axes.plot(x, economy.impatience * x.clip(low, high), label="ηz")
        if visits is not None:
            here = (visits["productivity_index"] == s[0]) & (visits["spending_index"] == s[1])
            seen = visits["weight"][here & (visits["economy"] == economy.name)].clip(low, high)
            axes.plot(seen, economy.impatience * seen, ".", color=DATA, label="Ergodic set")
        axes.set_title(state_title(state))
    figure.supxlabel("Weight on arrival x", fontsize=10)
    _legend(figure, panels[0], 4)


def _draw_debt(economy: Economy, policies: Arrays, figure: Any) -> None:
    panels = figure.subplots(2, 3, sharex=True).ravel()
    titles = ["Next debt b'", "Consumption c", "Labour n", "Effort e"]
    titles += ["Primary surplus, % of GDP", "Bond price"]
    for state, s in economy.shown_states.items():
        if economy.variant.is_market:
            debts, series = economy.debts, _market_at(economy, policies, s)
        else:
            series = _contract_at(economy, policies, s, _weight_range(economy, policies))
            debts, series["Consumption c"] = series["Debt due"], series["Weight z = consumption c"]
        last = np.flatnonzero(np.isfinite(series["Effort e"]) & (debts >= 0))
        end = last[[debts[last].argmax()]].tolist() if len(last) else []
        for axes, title in zip(panels, titles, strict=True):
            look = _look(state) | {"marker": "o", "markevery": end, "markersize": 4}
            axes.plot(debts, series[title], label=state_title(state), **look)
            axes.set_title(title)
    figure.supxlabel("Debt b", fontsize=10)
    _legend(figure, panels[0], 6)


def _draw_default(economy: Economy, policies: Arrays, figure: Any) -> None:
    market, order = read_market(policies, "imd"), np.argsort(economy.levels)
    prices, region = figure.subplots(1, 2)
    for state, s in economy.shown_states.items():
        prices.plot(economy.debts, market.price[s], label=state_title(state), **_look(state))
    prices.set(title="Bond price", xlabel="Next debt b'")
    repaid = np.where(market.default_probability < 0.5, economy.debts, economy.debts[0]).max(
        axis=-1
    )
    for word, style in (("high", "-"), ("low", "--"))[: economy.shape[1]]:
        edge, levels = repaid[order, economy.spending_named[word]], economy.levels[order]
        region.fill_betweenx(levels, edge, economy.debts[-1], color=GREY, alpha=0.18, linewidth=0)
        region.plot(edge, levels, style, color=GREY, label=f"{word} g")
    region.set(title="Default region (shaded)", xlabel="Debt b", ylabel="Productivity θ")
    region.legend(loc="lower right")
    _legend(figure, prices, 6)


def market_plots(economy: Economy, policies: Arrays) -> list[Plot]:
    return [
        Plot(
            "imd_prices",
            "Defaultable debt: the price schedule, and where default is more likely than not. "
            "The edge is ragged where regimes overlap in θ, and stops where the grid ends.",
            functools.partial(_draw_default, economy, policies),
        ),
        Plot(
            "imd_policies",
            "Defaultable debt: choices of a country that repays. Past the dot it defaults, unless "
            "the grid ends there.",
            functools.partial(_draw_debt, economy, policies),
            (9, 5.2),
        ),
    ]


def contract_plots(economy: Economy, policies: Arrays, visits: pd.DataFrame | None) -> list[Plot]:
    title, states = economy.variant.title, economy.shown_states
    by_weight = [
        Plot(
            f"fund_weights_g_{word}",
            f"{title}: the contract against the Pareto weight, when spending is {word}. Lines are "
            "flat where a participation constraint binds. The first best, if solved, is shown "
            "where it comes within the contract's range.",
            functools.partial(
                _draw_weights,
                economy,
                policies,
                {k: s for k, s in states.items() if k.endswith(word)},
            ),
            (9, 8.6),
        )
        for word in ("high", "low")[: economy.shape[1]]
    ]
    return [
        Plot(
            "fund_policies",
            f"{title}: the same choices against the debt that decentralises the contract. The dot "
            "is the country's debt capacity.",
            functools.partial(_draw_debt, economy, policies),
            (9, 5.2),
        ),
        *by_weight,
        Plot(
            "fund_dynamics",
            f"{title}: impatience lowers the weight until the borrower's constraint binds.",
            functools.partial(_draw_dynamics, economy, policies, visits),
            (9, 5.2),
        ),
    ]
