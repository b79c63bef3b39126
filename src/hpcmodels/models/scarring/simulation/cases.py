"""Simulating every case over the team, down to the sums that the tables need.

A piece is a block of people in one case. With more ranks than pieces, several share a piece: each
follows some of its parts. Parts are added up in a fixed order, so the sums keep their bits.
"""

import base64
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from hpcmodels.compiled.arrays import Array
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.models.scarring.beliefs import Beliefs, belief_types
from hpcmodels.models.scarring.economy import Economy, economies
from hpcmodels.models.scarring.moments.tally import shapes_of_tally, tally
from hpcmodels.models.scarring.settings import Settings
from hpcmodels.models.scarring.simulation.lives import Lives, live_side_by_side
from hpcmodels.models.scarring.solver.policies import Policy, open_policy
from hpcmodels.parallel.team import Team
from hpcmodels.protocol.engine import Engine, Pieces

Sums = Mapping[tuple[str, str], Mapping[str, Array]]  # by variant and education

_MOST_LIVES = 40_000  # at once: people times belief types
_PART = 250  # people
_MOST_THREADS = 8  # that follow people; all threads decode policies


def _cut(people: range, size: int) -> list[range]:
    return [people[start : start + size] for start in range(0, len(people), size)]


def _sums_of(policy: Policy, types: Sequence[Beliefs], people: range, team: Team) -> Array:
    """A block's `tally`, flattened. Only the team's leader gets it."""
    parts = _cut(people, _PART)
    share = team.share(len(parts))
    mine = people[share.start * _PART : share.stop * _PART]
    threads = min(team.threads, _MOST_THREADS) if team.size == 1 else 1
    each = _PART * max(math.ceil(len(share) / threads), 1)
    lives = live_side_by_side(policy, types, _cut(mine, each) or [mine])
    sums = np.zeros((len(parts), sum(map(math.prod, shapes_of_tally(len(types)).values()))))

    def add_up(number: int) -> None:
        group, first = divmod(parts[number].start - mine.start, each)
        part = Lives(*(record[..., first : first + _PART].copy() for record in lives[group]))
        sums[number] = np.concatenate([*tally(policy.economy, part, parts[number]).values()], None)

    team.map(add_up, share)
    team.gather_rows(sums, to=0)
    return np.asarray(sums.sum(axis=0))


def case_pieces(settings: Settings, policies: Callable[[Economy], Arrays], name: str) -> Pieces:
    types = belief_types(settings.study.lambdas)
    blocks = _cut(range(settings.simulation.people), _MOST_LIVES // len(types))
    pieces = [(economy, block) for economy in economies(settings) for block in blocks]

    def work(number: int, group: Engine) -> str:
        economy, people = pieces[number]
        policy = open_policy(economy, policies(economy), group.team)
        # As JSON numbers, the sums would take longer to pass on than many ranks take to find them.
        sums = _sums_of(policy, types, people, group.team).astype("<f8")
        return base64.b64encode(sums.tobytes()).decode()

    return Pieces(name, len(pieces), work)


def case_sums(settings: Settings, results: Sequence[str]) -> Sums:
    """From the results of `case_pieces`."""
    types, cases = belief_types(settings.study.lambdas), economies(settings)
    flat = np.array([np.frombuffer(base64.b64decode(text), "<f8") for text in results])
    shapes = shapes_of_tally(len(types))
    ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
    return {
        (economy.variant, economy.education): {
            key: sums.reshape(shapes[key])
            for key, sums in zip(shapes, np.split(total, ends[:-1]), strict=True)
        }
        for economy, total in zip(
            cases, flat.reshape(len(cases), -1, ends[-1]).sum(axis=1), strict=True
        )
    }


def simulate_cases(
    settings: Settings, policies: Callable[[Economy], Arrays], engine: Engine, name: str
) -> Sums:
    return case_sums(settings, engine.farm(case_pieces(settings, policies, name), widen=True))
