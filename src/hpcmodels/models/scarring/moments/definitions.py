"""The moments for estimation: rational people's lives, in the job's first variant.

They act on the exact layoff rate and not on the nearest node, so each education group takes one
solution, and the moments do not jump as that rate moves.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.models.scarring.beliefs import Beliefs
from hpcmodels.models.scarring.calibration import LAST_WORKING, age
from hpcmodels.models.scarring.economy import economies
from hpcmodels.models.scarring.settings import Settings
from hpcmodels.models.scarring.simulation.lives import Lives, live
from hpcmodels.models.scarring.solver import backward
from hpcmodels.models.scarring.solver.policies import open_policy
from hpcmodels.models.scarring.studies.estimation import AGE_BANDS, MOMENT_NAMES
from hpcmodels.parallel.team import Team
from hpcmodels.protocol.engine import Engine
from hpcmodels.protocol.settings import with_overrides
from hpcmodels.simulate import batches
from hpcmodels.simulate.driver import Population
from hpcmodels.smm.stages.evaluation import Measured

_BLOCK = 5000


def _sums(lives: Lives, people: range) -> dict[str, Array]:
    """Each moment's numerator and denominator, in the order of `MOMENT_NAMES`."""
    before, after, everyone = lives.work[:-1], lives.work[1:], np.ones_like(lives.work)
    ages = np.array([age(t) for t in range(1, LAST_WORKING + 1)])
    means = [
        (lives.laid_off[:-1], before),
        (after, ~before),
        (lives.match[1:] != lives.match[:-1], before & after),
    ]
    for values, among in (
        (lives.work, everyone),
        (np.log(lives.income), lives.work),
        (np.log(lives.consumption), everyone),
        (np.log(lives.assets), everyone),
    ):
        bands = [(ages >= young) & (ages <= old) for young, old in AGE_BANDS]
        means += [(values[band], among[band]) for band in bands]
    totals = [(values[among].sum(), among.sum()) for values, among in means]
    each = [((values * among).sum(axis=(0, 1)), among.sum(axis=(0, 1))) for values, among in means]
    by_person = np.moveaxis(np.array(each), -1, 0)
    return {"ratios": np.array(totals, float), "batches": batches.by_batch(by_person, people)}


def group_sums(settings: Settings, education: str, engine: Engine) -> dict[str, Any]:
    one_case = {
        "study.educations": [education],
        "study.variants": settings.study.variants[:1],
        "grid.deltas": [getattr(settings.parameters, education).job_destruction],
        "estimation": {},
    }
    settings = with_overrides(settings, one_case)
    (economy,) = economies(settings)
    policies = engine.solve(backward.problem(settings), "moments")

    def simulate(people: range, _: Mapping[str, Array]) -> dict[str, Array]:
        policy = open_policy(economy, policies, Team())
        return _sums(live(policy, [Beliefs("rational", 0.0)], people), people)

    shape = len(MOMENT_NAMES), 2
    empty = {"ratios": np.zeros(shape), "batches": np.zeros((batches.BATCHES, *shape))}
    people = Population(settings.simulation.people, _BLOCK, lambda: empty, simulate)
    return {key: sums.tolist() for key, sums in engine.simulate(people, "moments").items()}


def _moments(ratios: Mapping[str, Array]) -> dict[str, float]:
    return {
        f"{education}_{name}": float(total / count) if count else np.nan
        for education, rows in ratios.items()
        for name, (total, count) in zip(MOMENT_NAMES, rows, strict=True)
    }


def measured(settings: Settings, results: Sequence[Mapping[str, Any]]) -> Measured:
    """From each education's `group_sums`."""
    sums = dict(zip(map(str, settings.study.educations), results, strict=True))
    ratios, by_batch = (
        {name: np.array(own[key]) for name, own in sums.items()} for key in ("ratios", "batches")
    )
    people = settings.simulation.people
    return Measured(_moments(ratios), people, lambda: batches.noise(by_batch, people, _moments))


def measure(settings: Settings, engine: Engine) -> Measured:
    return measured(settings, [group_sums(settings, e, engine) for e in settings.study.educations])
