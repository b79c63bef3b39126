"""The long-run panel, and the paths that start from a crisis, a high debt or a bad shock."""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from hpcmodels.compiled.arrays import Array
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.models.fund.economy import Economy
from hpcmodels.models.fund.moments import tally
from hpcmodels.models.fund.moments.definitions import Sample
from hpcmodels.models.fund.simulation.contract import ContractSimulator
from hpcmodels.models.fund.simulation.countries import (
    FREE,
    RECORDED,
    Countries,
    Outcomes,
    Simulator,
    Spell,
)
from hpcmodels.models.fund.simulation.market import MarketSimulator
from hpcmodels.protocol.engine import Engine
from hpcmodels.simulate.draws import person_keys
from hpcmodels.simulate.driver import Population

_BLOCK = 250
SINGLE = ("long", "longhb", "acrisis")
# Whether each forces low productivity, and whether high spending.
IMPULSES = {
    "impulseneg": (True, True),
    "impulseneg_g": (False, True),
    "impulseneg_t": (True, False),
}
_IN_PERCENT = (
    "primary_surplus",
    "debt_to_gdp",
    "spread",
    "spending_to_gdp",
    "default",
    "excluded",
    "ever_defaulted",
    "borrower_binds",
    "lender_binds",
    "over_capacity",
)
_IN_LEVELS = ("productivity", "spending", "output", "consumption", "labour", "effort", "price")
_SERIES = (*_IN_LEVELS, "weight", *_IN_PERCENT)
COLUMNS = [f"{name}_pct" if name in _IN_PERCENT else name for name in _SERIES]


def _by_period(out: Outcomes, among: Array | slice = slice(None)) -> Array:
    """Sums and counts, by series and period."""
    series = {
        "spending_to_gdp": out["spending"] / out["output"],
        "ever_defaulted": np.maximum.accumulate(out["default"], axis=1),
        "over_capacity": np.zeros_like(out["default"]),
    } | out
    return np.stack([tally.sum_and_count(series[name][among], 0) for name in _SERIES], axis=1)


def _frame(totals: Array) -> pd.DataFrame:
    scale = [100 if name in _IN_PERCENT else 1 for name in _SERIES]
    return pd.DataFrame(tally.mean_of(totals).T * scale, columns=COLUMNS).rename_axis("period")


def simulator(economy: Economy, policies: Arrays) -> Simulator:
    return (MarketSimulator if economy.variant.is_market else ContractSimulator)(economy, policies)


class Results(NamedTuple):
    statistics: dict[str, float]
    paths: dict[str, pd.DataFrame]  # by experiment
    ergodic_set: pd.DataFrame
    noise: Callable[[], Array]  # in the statistics, for `imd` alone


class Experiments:
    """One economy's simulations. Period 0 of each uses the draws that follow the burn-in."""

    def __init__(self, simulator: Simulator, names: tuple[str, ...] = ()) -> None:
        self._simulator, self._names = simulator, names
        self.economy = economy = simulator.economy
        self._options, self._paths = economy.settings.simulation, economy.settings.paths
        self._now = self._options.burn_in
        self._middle = economy.level_named["mid"], economy.spending_named["mid"]
        self._worst = economy.level_named["low"], economy.spending_named["high"]
        self._no_debt = simulator.positions(np.zeros(economy.shape))[0]

    def _from_debt(
        self, keys: Array, level: Array | int, g: Array | int, debt: Array, spell: Spell
    ) -> Outcomes:
        positions, too_much = self._simulator.positions(debt)
        countries = self._simulator.start(keys, level, g, positions)
        flagged = np.zeros((len(keys), spell.periods))
        flagged[:, 0] = too_much[level, g]
        return self._simulator.run(countries, spell) | {"over_capacity": flagged}

    def _enter_period_zero(
        self, eve: Countries, low: bool = False, high: bool = False
    ) -> Countries:
        """A forced shock is drawn like any other, so a contract rewards or punishes it."""
        countries = eve.copy()
        forced = self._worst[0] if low else FREE, self._worst[1] if high else FREE
        self._simulator.skip(countries, Spell(self._now - 1, 1, *forced))
        return countries

    def _panels(self, eve: Countries) -> Iterator[tuple[str, Array]]:
        run, spell = self._simulator.run, Spell(self._now, self._paths.periods)
        output = self.economy.autarky_output
        if "counterfact" in self._names:
            debt = self._paths.crisis_debt * output
            out = self._from_debt(eve.keys, self._middle[0], self._worst[1], debt, spell)
            yield "counterfact", _by_period(out)
            if self.economy.variant.kind == "imd":
                early = out["default"][:, : self._paths.wave_periods].max(axis=1) > 0
                yield "wave_defaulters", _by_period(out, early)
                yield "wave_others", _by_period(out, ~early)
        if "transition" in self._names:
            now, debt = self._enter_period_zero(eve), self._paths.transition_debt * output
            out = self._from_debt(now.keys, now.level, now.spending, debt, spell)
            yield "transition", _by_period(out)
        impulses = {name: forced for name, forced in IMPULSES.items() if name in self._names}
        for name, forced in (impulses and {"unforced": (False, False)} | impulses).items():
            yield name, _by_period(run(self._enter_period_zero(eve, *forced), spell))

    def _visits(self, out: Outcomes) -> Array:
        """Periods spent in each state, by the nearest point of the grid of weights."""
        logs, states = self.economy.log_weights, int(np.prod(self.economy.shape))
        nearest = np.rint((np.log(out["weight"]) - logs[0]) / (logs[1] - logs[0])).astype(np.int64)
        return np.bincount((out["state"] * len(logs) + nearest).ravel(), None, states * len(logs))

    def _block(self, numbers: range, panel: Mapping[str, Array]) -> dict[str, Array]:
        keys = person_keys(self._options.seed, np.arange(numbers.start, numbers.stop))
        eve = self._simulator.start(keys, *self._middle, self._no_debt)
        self._simulator.skip(eve, Spell(0, self._now - 1))
        out = self._simulator.run(
            self._enter_period_zero(eve), Spell(self._now, self._options.periods)
        )
        for name, records in panel.items():
            records[: len(keys)] = out[name]
        totals = tally.tally(Sample(self.economy, out), numbers)
        totals |= {f"/{k}": v for k, v in self._panels(eve)}
        if not self.economy.variant.is_market:
            totals["visits"] = self._visits(out)
        return totals

    def population(self) -> Population:
        empty = {name: np.zeros_like(sums) for name, sums in self._block(range(1), {}).items()}
        periods = "period", np.arange(self._options.periods)
        return Population(
            self._options.countries, _BLOCK, empty.copy, self._block, periods, RECORDED
        )

    def _single(self, name: str, mean_debt: float) -> Outcomes:
        economy, paths = self.economy, self._paths
        debt = np.full(economy.shape, np.nan_to_num(mean_debt))
        spell = Spell(self._now, paths.long_periods)
        if name == "longhb":
            debt = paths.high_debt * economy.autarky_output
        if name == "acrisis":
            spell = Spell(self._now, paths.periods, *self._worst, worst_noise=True)
        keys = person_keys(self._options.seed, np.arange(1))
        return self._from_debt(keys, *self._middle, debt, spell)

    def results(self, totals: Mapping[str, Array]) -> Results:
        economy = self.economy
        statistics = tally.statistics(economy, totals)
        paths = {name[1:]: _frame(sums) for name, sums in totals.items() if name[0] == "/"}
        for name in self._names:
            if name in SINGLE:
                paths[name] = _frame(_by_period(self._single(name, statistics["debt"])))
            if name in IMPULSES:
                paths[f"{name}_gap"] = paths[name] - paths["unforced"]
        visits = totals.get("visits", np.zeros(0)).reshape(*economy.shape, -1)
        level, g, node = visits.nonzero()
        ergodic_set = {
            "productivity_index": level,
            "spending_index": g,
            "weight": np.exp(economy.log_weights[node]),
            "share_pct": 100 * visits[level, g, node] / visits.sum(),
        }
        noise = functools.partial(tally.noise, economy, totals)
        return Results(statistics, paths, pd.DataFrame(ergodic_set), noise)


def run_experiments(
    economy: Economy, policies: Arrays, engine: Engine, names: tuple[str, ...] = (), panel: str = ""
) -> Results:
    """The long run and the named experiments. `panel` names a store for every country-period."""
    experiments = Experiments(simulator(economy, policies), names)
    totals = engine.simulate(experiments.population(), f"simulate {economy.name}", panel)
    return experiments.results(totals)
