"""Random starts in batches, and the distinct optima that they reach."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.empirics.options import RegimeOptions
from hpcmodels.empirics.regimes.fast import climb
from hpcmodels.empirics.regimes.plain import MOST_STEPS, Estimate, Panel
from hpcmodels.parallel.team import Team

BATCH = 2500  # starts in one task
SAME_OPTIMUM = 1e-3  # in log-likelihood


class Optimum(NamedTuple):
    """The best of the starts that reached one log-likelihood. JSON holds it as a list."""

    log_likelihood: float
    admissible: bool
    converged: bool
    starts: int
    parameters: list[float]


def batches(options: RegimeOptions) -> int:
    return -(-options.starts // BATCH)


def random_starts(panel: Panel, options: RegimeOptions, batch: int) -> Array:
    """A batch of packed starts. Each depends only on the seed and its number."""
    count, regimes = min(BATCH, options.starts - batch * BATCH), options.regimes
    draws = np.random.default_rng([options.seed, batch]).random((count, (4 + regimes) * regimes))
    u, values = Estimate.unpack(draws, regimes), panel.values
    spread = (panel.now - panel.order * panel.before).std(ddof=1)
    stay = (0.5 + 0.49 * u.initial)[:, :, None]
    gammas = -np.log1p(-u.transitions)  # over their sum, these are Dirichlet(1)
    return Estimate(
        values.min() + np.ptp(values) * u.means,
        (0.3 + 0.69 * u.persistence) * panel.order,
        np.maximum((0.25 + 1.75 * u.shock_sds) * spread, options.least_sd),
        np.full((count, regimes), 1 / regimes),
        stay * np.eye(regimes) + (1 - stay) * gammas / gammas.sum(axis=-1, keepdims=True),
    ).packed()


def is_admissible(panel: Panel, estimate: Estimate, least_share: float) -> Array:
    """Every regime is visited often enough, and has its mean within one s.d. of the data."""
    values = panel.values
    margin = values.std(ddof=1)
    near = (estimate.means >= values.min() - margin) & (estimate.means <= values.max() + margin)
    return np.asarray((near & (estimate.long_run_shares() >= least_share)).all(axis=-1))


def optima_from(panel: Panel, starts: Array, options: RegimeOptions, team: Team) -> list[Optimum]:
    """Where EM leads from the starts, which the team's ranks and threads share out."""
    results, mine = np.empty((len(starts), starts.shape[1] + 2)), team.share(len(starts))

    def work(rows: Array) -> None:
        found = climb(panel, starts[rows], options.regimes, options.least_sd)
        results[rows] = np.column_stack(found)

    team.map(work, np.array_split(np.arange(mine.start, mine.stop), team.threads))
    team.gather_rows(results)
    results = results[np.isfinite(results).all(axis=1)]
    estimates = Estimate.unpack(results[:, :-2], options.regimes)
    admissible = is_admissible(panel, estimates, options.least_share)
    return distinct(
        Optimum(row[-2], allowed, row[-1] < MOST_STEPS, 1, row[:-2])
        for row, allowed in zip(results.tolist(), admissible.tolist(), strict=True)
    )


def distinct(optima: Iterable[Optimum]) -> list[Optimum]:
    """Best first. Those within `SAME_OPTIMUM` of a better one of their kind count towards it."""
    result: list[Optimum] = []
    latest: dict[bool, int] = {}
    for optimum in sorted(optima, reverse=True):
        place = latest.get(optimum.admissible)
        if place is None or result[place].log_likelihood - optimum.log_likelihood > SAME_OPTIMUM:
            latest[optimum.admissible] = len(result)
            result.append(optimum)
        else:
            result[place] = result[place]._replace(starts=result[place].starts + optimum.starts)
    return result
