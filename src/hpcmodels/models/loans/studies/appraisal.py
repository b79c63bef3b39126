"""One contract against the baseline: solved, lived through by the same borrowers, and valued."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.models.loans.calibration import UNIT, WORKING_AGES
from hpcmodels.models.loans.contracts import Contract
from hpcmodels.models.loans.economy import Economy
from hpcmodels.models.loans.settings import Settings
from hpcmodels.models.loans.simulation import accounts
from hpcmodels.models.loans.solver import backward
from hpcmodels.models.loans.solver.fixed_hours import FixedHours
from hpcmodels.models.loans.studies.welfare import (
    BOOST_STEP,
    Graduates,
    boost_nodes,
    boosted,
    consumption_gain,
)
from hpcmodels.protocol.engine import Engine, Pieces
from hpcmodels.protocol.settings import with_overrides
from hpcmodels.simulate.driver import Population

Appraisal = dict[str, Any]
_BLOCK = 6250


def _smooth(settings: Settings) -> Settings:
    return with_overrides(settings, {"policy.fiscal": "smooth"})


class Appraiser:
    """Holds the baseline for one group of ranks. Its ranks make the same calls."""

    def __init__(self, settings: Settings, engine: Engine) -> None:
        self._settings = _smooth(settings)
        self._baseline = settings.known_contracts[settings.compare.baseline]
        self._economy = Economy(self._settings, self._baseline)
        self._policies = engine.solve(backward.problem(self._economy))
        self._graduates = Graduates(self._economy)
        self._before = functools.cache(self._live_baseline)
        totals = self._over_people(
            engine,
            lambda: {"hours": np.zeros(len(WORKING_AGES))},
            lambda people: {"hours": self._before(people)[0].total_hours},
        )
        self._mean_hours = totals["hours"] / settings.compare.people

    def _live_baseline(self, people: range) -> tuple[accounts.Careers, accounts.Ledger]:
        careers = accounts.live(self._economy, self._policies, people)
        return careers, accounts.book(self._economy, careers)

    def _over_people(
        self,
        engine: Engine,
        empty: Callable[[], dict[str, Array]],
        work: Callable[[range], dict[str, Array]],
    ) -> dict[str, Array]:
        count = self._settings.compare.people
        return engine.simulate(Population(count, _BLOCK, empty, lambda people, panel: work(people)))

    def _budget(
        self, economy: Economy, policies: Arrays | None, engine: Engine
    ) -> dict[str, float]:
        """Without policies, everyone works the hours that they did under the baseline."""

        def work(people: range) -> dict[str, Array]:
            careers, before = self._before(people)
            ours = mechanical = accounts.book(economy, careers)
            if policies:
                ours = accounts.book(economy, accounts.live(economy, policies, people))
            return accounts.sums(ours, mechanical, before)

        return accounts.summary(
            self._over_people(engine, accounts.empty_sums, work), self._settings.compare.people
        )

    def mechanical_change(self, contract: Contract, engine: Engine) -> float:
        """The change in the budget if hours did not respond. It needs no solution."""
        return self._budget(Economy(self._settings, contract), None, engine)["budget_change"]

    def appraise(self, contract: Contract, engine: Engine, *, in_full: bool = True) -> Appraisal:
        """The budget and each group's welfare; in full, also each group's equivalent transfer."""
        economy, graduates = Economy(self._settings, contract), self._graduates
        policies = (
            self._policies
            if contract == self._baseline
            else engine.solve(backward.problem(economy))
        )
        values = graduates.values(economy, policies)
        result: Appraisal = {
            "welfare": graduates.by_group(values),
            **self._budget(economy, policies, engine),
        }
        if not in_full:
            return result
        baseline = functools.partial(graduates.values, self._economy, self._policies)
        gifts = [
            graduates.equivalent_gift(welfare, functools.partial(baseline, group))
            for group, welfare in enumerate(result["welfare"])
        ]
        gift = float(np.nan_to_num(gifts[0]))
        given = baseline(0, gift)
        per_dollar = (
            np.log(graduates.welfare(baseline(0, gift + 100)) / graduates.welfare(given)) / 100
        )
        return result | {
            "equivalent_transfers": gifts,
            "equivalent_transfer_se": graduates.relative_error(values, given) / per_dollar,
            "welfare_error": graduates.relative_error(values, baseline()),
        }

    @functools.cached_property
    def _fixed_baseline(self) -> FixedHours:
        return FixedHours(self._economy, self._mean_hours)

    def appraise_with_fixed_hours(
        self, contract: Contract, engine: Engine, *, in_full: bool = True
    ) -> Appraisal:
        """Welfare at the baseline's mean hours by age; the budget at each one's baseline hours."""
        economy, graduates = Economy(self._settings, contract), self._graduates
        states = graduates.states
        welfare = graduates.welfare(FixedHours(economy, self._mean_hours).values(states))
        result: Appraisal = {"welfare": [welfare], **self._budget(economy, None, engine)}
        if not in_full:
            return result

        def baseline(gift: float) -> Array:
            return self._fixed_baseline.values(states._replace(wealth=states.wealth + gift / UNIT))

        return result | {
            "equivalent_transfer": graduates.equivalent_gift(welfare, baseline),
            # With no effort in it, welfare is proportional to consumption.
            "consumption_gain_pct": 100 * (welfare / graduates.welfare(baseline(0.0)) - 1),
        }


def appraiser_for(settings: Settings) -> Callable[[Engine], Appraiser]:
    """Makes the baseline on first use, so that a rank which is given no task does not."""
    made: list[Appraiser] = []

    def appraiser(engine: Engine) -> Appraiser:
        if not made:
            made.append(Appraiser(settings, engine))
        return made[0]

    return appraiser


def consumption_gains(
    settings: Settings, appraisals: Sequence[Appraisal], engine: Engine
) -> list[list[float]]:
    """Each appraisal's gain in each group, in percent. All share the same few solutions."""
    offset = round(1 / BOOST_STEP)  # pieces count from zero, and nodes can be negative

    def work(task: int, group: Engine) -> list[float]:
        gain = BOOST_STEP * (task - offset)
        economy = Economy(
            boosted(_smooth(settings), gain), settings.known_contracts[settings.compare.baseline]
        )
        graduates = Graduates(economy)
        values = graduates.values(economy, group.solve(backward.problem(economy)))
        return [(1 + gain) * welfare for welfare in graduates.by_group(values)]

    def solved(nodes: Sequence[int]) -> Mapping[int, list[float]]:
        pieces = Pieces("consumption", offset + max(nodes) + 1, work)
        return dict(zip(nodes, engine.farm(pieces, [offset + node for node in nodes]), strict=True))

    base = solved([0])[0]
    needed = [
        [boost_nodes(w / b) for w, b in zip(a["welfare"], base, strict=True)] for a in appraisals
    ]
    curves = solved(sorted({node for groups in needed for nodes in groups for node in nodes}))
    return [
        [
            100 * consumption_gain(welfare, nodes, [curves[node][group] for node in nodes])
            for group, (welfare, nodes) in enumerate(zip(appraisal["welfare"], groups, strict=True))
        ]
        for appraisal, groups in zip(appraisals, needed, strict=True)
    ]
