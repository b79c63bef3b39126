"""The simulation with reduced variance. Its statistics have the plain simulation's expectation.

A *path* is one sequence of shocks that stands for people of all cohorts, alive with their chance
of being so. It is lived twice at once:

- Under the old rules, life does not depend on the cohort, so one copy serves all years to 2004.
- The other copy branches off from the first, meets the reform, and lives to 2019. It then branches
  off again, as a cohort that meets the reform 15 years older. Paths take turns, so that at every
  age each year from 2005 to 2019 has a fifteenth of them.

`probes.py`, `bunchers.py` and `shadows.py` remove most of the noise that is left.
"""

from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.models.loans.calibration import LAST_YEAR, REFORM_YEAR, WORKING_AGES
from hpcmodels.models.loans.economy import Economy
from hpcmodels.models.loans.moments.samples import YEARS, as_matrix, as_table, samples_at
from hpcmodels.models.loans.moments.tally import (
    History,
    Observed,
    Tally,
    empty_history,
    observe,
    tally_of,
)
from hpcmodels.models.loans.simulation import bunchers, probes
from hpcmodels.models.loans.simulation.entrants import (
    cohort_shares,
    draw_entrants,
    nonborrowers,
    population_size,
)
from hpcmodels.models.loans.simulation.records import draw_errors, empty_statistics, record, unseen
from hpcmodels.models.loans.simulation.shadows import Shadows, count_shadows
from hpcmodels.models.loans.simulation.years import draw_shocks, grow_older, risks_at
from hpcmodels.models.loans.solver.choice import Choices, Chooser, States, empty_choices
from hpcmodels.parallel.team import Team
from hpcmodels.simulate.driver import Population

PEOPLE_PER_PATH = 20
_TURNS = LAST_YEAR + 1 - REFORM_YEAR
_LEAST_BATCHES, _MOST_BATCHES, _BLOCK = 5, 40, 2010
_LEAST_PATHS = 4000  # but no more paths than people


class _Life(NamedTuple):
    """One copy of a block of paths."""

    states: States
    seen: Observed
    past: History

    def branch_from(self, trunk: "_Life", paths: slice) -> None:
        for name in ("wealth", "debt", "last_hours"):
            getattr(self.states, name)[paths] = getattr(trunk.states, name)[paths]
        for ours, theirs in zip(self.past, trunk.past, strict=True):
            ours[..., paths] = theirs[..., paths]


def _weights(economy: Economy, borrower: bool, paths: int) -> Array:
    """By age, a path's samples: a row for each year from the reform on, then one for all before."""
    people = economy.settings.simulation.people
    others, sampled = nonborrowers(people), population_size(people)
    count, sampled = (people - others, sampled - others) if borrower else (others, others)
    alive = np.cumprod([1.0, *(economy.survival[age] for age in WORKING_AGES[:-1])])
    shares, matrices = cohort_shares(economy), []
    for period, age in enumerate(WORKING_AGES):
        of_year = np.concatenate([np.zeros(period), shares])[: len(YEARS)]
        rows = as_matrix(samples_at(age)) * (of_year * alive[period] * count / paths)[:, None]
        matrices.append(np.vstack([_TURNS * rows[-_TURNS:], rows[:-_TURNS].sum(axis=0)]))
    tables = as_table(np.array(matrices))
    for name in ("older", "younger"):
        tables[name] *= sampled / count
    return tables


class _Kind:
    """What all blocks of one type of person share."""

    def __init__(self, economy: Economy, borrower: bool, paths: int, block: int) -> None:
        self.borrower, self.samples = borrower, _weights(economy, borrower, paths)
        # `bunchers` follows all paths into the reform, and not only those whose turn it is.
        self.reform_weights = self.samples["reform_year"][:, 0] / _TURNS
        self.samples["reform_year"] = 0
        self.risks = [risks_at(economy, age, borrower) for age in WORKING_AGES]
        self.shadows, self.start = Shadows(economy, borrower), empty_statistics()
        rows = as_matrix(self.samples)
        both = as_table(rows[:, :-1] + rows[:, -1:])  # a shadow stands against both copies
        self.shadow_samples = as_table(-as_matrix(both))
        if self.shadows.useful:
            totals = np.column_stack([both[name].mean(axis=1) for name in ("older", "younger")])
            self.shadows.expect(block * totals, tally_of(self.start))


class _Block:
    """Paths of one type, on one thread."""

    def __init__(
        self, economy: Economy, policies: Arrays, kind: _Kind, paths: range, group: Team | None
    ) -> None:
        self._economy, self._kind, count = economy, kind, len(paths)
        who = draw_entrants(economy, paths, kind.borrower)
        self._keys, self._productivity = who.keys, np.zeros(count)
        self._turn = np.arange(count) // (count // _TURNS)
        level, wage, cost, self._errors = np.empty((4, count))
        everyone = np.ones(count, np.bool_)
        self._lives = [
            _Life(
                States(who.wealth.copy(), who.debt.copy(), level, np.ones(count), wage, cost),
                unseen(np.full(count, _TURNS), everyone),
                empty_history(count),
            )
            for _ in economy.contracts
        ]
        self._shadow = unseen(self._lives[1].seen.year, everyone), empty_history(count)
        self._ladders = [probes.ladder(regime) for regime in range(len(self._lives))]
        self._probes = probes.room_for(count, len(self._ladders[0].bottoms) if kind.borrower else 1)
        room = len(self._probes.weight)
        self._choose, self._choices = Chooser(economy, policies, room, group), empty_choices(room)
        self._bunchers, self._bunched = bunchers.room_for(room + count, who.keys), 0

    def _chosen(self, age: int, regime: int, states: States, count: int) -> Choices:
        choices = Choices(*[column[:count] for column in self._choices])
        states = States(*[column[:count] for column in states])
        if count:
            self._choose(age, regime, self._kind.borrower, states, choices)
        return choices

    def _drawn(
        self, period: int, regime: int, who: probes.Debtors, ladder: probes.Ladder
    ) -> Choices:
        """Fill `_probes`, and give their choices."""
        age, kind = WORKING_AGES[period], self._kind
        budget, samples = self._economy.year(age, regime, True).budget, kind.samples[period]
        count = probes.draw_probes(
            period, who, kind.risks[period], budget, samples, ladder, self._probes
        )
        return self._chosen(age, regime, self._probes.states, count)

    def _probe(self, period: int, regime: int, last_productivity: Array, tally: Tally) -> None:
        states, seen, _ = self._lives[regime]
        who = probes.Debtors(self._keys, last_productivity, states, seen.year, seen.probed)
        choices = self._drawn(period, regime, who, self._ladders[regime])
        probes.count_probes(choices.income, self._probes, who, self._kind.samples[period], tally)
        if not regime:
            self._keep_bunchers(period, self._probes, choices)

    def _keep_bunchers(self, period: int, tried: probes.Probes, choices: Choices) -> None:
        age, returns = WORKING_AGES[period], self._economy.returns
        self._bunched = bunchers.keep(
            age, self._keys, tried, choices, returns, self._bunchers, self._bunched
        )

    def _follow_bunchers(self, period: int, tally: Tally) -> None:
        age, share = WORKING_AGES[period], self._kind.reform_weights[period]
        everyone, room = self._ladders[1]._replace(rates=(1.0, 1.0, 1.0)), len(self._keys)
        for start in range(0, self._bunched if share else 0, room):
            who, weights = self._bunchers.part(slice(start, min(start + room, self._bunched)))
            risks = self._kind.risks[period]
            draw_shocks(who.keys, period, risks, who.last_productivity.copy(), who.states)
            incomes = self._drawn(period, 1, who, everyone).income
            again = bunchers.bunching_again(incomes, self._probes, weights)
            own = probes.own_draws(who.states, who.probed, self._probes)
            incomes = self._chosen(age, 1, who.states, len(weights)).income
            again += bunchers.bunching_again(incomes, own, weights)
            tally.persistence[:] += share * np.array([weights.sum(), again])
        self._bunched = 0

    def live(self, period: int, tally: Tally, profiles: Array) -> None:
        economy, kind, (trunk, branch) = self._economy, self._kind, self._lives
        age, samples, count = WORKING_AGES[period], kind.samples[period], len(self._keys)
        np.remainder(period - self._turn, _TURNS, out=branch.seen.year)
        first = period % _TURNS * count // _TURNS
        branch.branch_from(trunk, slice(first, first + count // _TURNS))

        self._follow_bunchers(period, tally)
        last_productivity = self._productivity.copy()
        draw_shocks(self._keys, period, kind.risks[period], self._productivity, trunk.states)
        draw_errors(self._keys, period, self._errors)
        noise = economy.parameters.hours_noise, self._errors
        for regime, (states, seen, past) in enumerate(self._lives):
            if kind.borrower and period:
                self._probe(period, regime, last_productivity, tally)
            choices = self._chosen(age, regime, states, count)
            if kind.borrower and not regime:
                own = probes.own_draws(states, seen.probed, self._probes)
                self._keep_bunchers(period, own, choices)
            record(states, choices, noise, samples, seen, profiles)
            observe(age, kind.borrower, seen, samples, past, tally)
            grow_older(choices, economy.returns, states)
        if kind.shadows.useful:
            (seen, past), shadow = self._shadow, kind.shadows.by_age[period]
            against = kind.shadow_samples[period]
            count_shadows(age, kind.borrower, trunk.states.wage, shadow, seen, against, past, tally)


def population(economy: Economy, policies: Arrays, *, in_batches: bool = True) -> Population:
    """Half of the paths are borrowers'. Theirs are the slowest blocks, so they are begun first."""
    people = economy.settings.simulation.people
    wanted = max(people / PEOPLE_PER_PATH, min(people, _LEAST_PATHS)) / 2
    blocks = max(round(wanted / _BLOCK), _LEAST_BATCHES)
    batches = min(blocks, _MOST_BATCHES)
    blocks = batches * round(blocks / batches)
    block = _TURNS * max(round(wanted / blocks / _TURNS), 1)
    kinds = [_Kind(economy, borrower, blocks * block, block) for borrower in (False, True)]

    def simulate(numbers: range, group: Team | None = None) -> dict[str, Array]:
        first = (numbers.start + blocks * block) % (2 * blocks * block)
        paths = range(first, first + block)
        kind = kinds[paths.start >= blocks * block]
        statistics = {name: array.copy() for name, array in kind.start.items()}
        tally, lives = tally_of(statistics), _Block(economy, policies, kind, paths, group)
        for period, profiles in enumerate(statistics["profiles"][int(kind.borrower)]):
            lives.live(period, tally, profiles)
        return statistics

    return Population(
        2 * blocks * block,
        block,
        empty_statistics,
        lambda numbers, panel: simulate(numbers),
        batches=batches if in_batches else 1,
        in_group=simulate,
    )
