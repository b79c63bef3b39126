"""The moments for estimation: rational people's lives, in the job's first variant.

They act on the exact layoff rate and not on the nearest node, so each education group takes one
solution, and the moments do not jump as that rate moves.
"""

from collections.abc import Mapping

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
from hpcmodels.simulate.driver import Population
from hpcmodels.smm.stages.evaluation import Measured

_BLOCK = 5000


def _ratios(lives: Lives) -> Array:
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
    return np.array([(values[among].sum(), among.sum()) for values, among in means], dtype=float)


def _group_moments(settings: Settings, education: str, engine: Engine) -> dict[str, float]:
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
        return {"ratios": _ratios(live(policy, [Beliefs("rational", 0.0)], people))}

    empty = {"ratios": np.zeros((len(MOMENT_NAMES), 2))}
    people = Population(settings.simulation.people, _BLOCK, lambda: empty, simulate)
    ratios = engine.simulate(people, "moments")["ratios"]
    return {
        f"{education}_{name}": float(total / count) if count else np.nan
        for name, (total, count) in zip(MOMENT_NAMES, ratios, strict=True)
    }


def measure(settings: Settings, engine: Engine) -> Measured:
    moments: dict[str, float] = {}
    for education in settings.study.educations:
        moments |= _group_moments(settings, education, engine)
    return Measured(moments, settings.simulation.people)
