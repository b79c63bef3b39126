"""Opening and checking a stage's stores, with the work shared over ranks."""

from collections.abc import Sequence

from hpcmodels.errors import InputError
from hpcmodels.io import files
from hpcmodels.io.stores.store import Store
from hpcmodels.parallel.team import Team

_MOST_FAULTS = 3


def faults(store: Store, parts: Sequence[str], team: Team) -> dict[str, str]:
    """Read every byte of these parts, and say what is wrong with each that fails."""
    mine = parts[team.rank :: team.size]
    checked = zip(mine, team.map(store.fault, mine), strict=True)
    found = dict(team.joined((part, fault) for part, fault in checked if fault))
    return {part: found[part] for part in parts if part in found}


def listed(found: Sequence[str]) -> str:
    more = f" (and {len(found) - _MOST_FAULTS} more)" if len(found) > _MOST_FAULTS else ""
    return "; ".join(found[:_MOST_FAULTS]) + more


def require_sound(store: Store, team: Team, remedy: str) -> None:
    found = faults(store, store.parts, team)
    with team.together():
        if found:
            raise InputError(
                f"{store.path} is damaged: {listed(list(found.values()))}. Redo what is "
                f"damaged with: {remedy}"
            )


def size_of(store: Store) -> str:
    units = list(store.layout.units)
    size = f"{'up to ' * store.compress}{files.format_bytes(store.bytes_of(units))}"
    return f"{len(units):,} units, which take {size} in {store.files_of(units):,} files"


def require_room(store: Store, purpose: str) -> None:
    """Refuse if the disk cannot hold the units that are still to come."""
    if absent := store.layout.units.keys() - set(store.finished()):
        files.require_space(store.path, store.bytes_of(absent), purpose, store.files_of(absent))


def resume(store: Store, team: Team, purpose: str, share: Sequence[str] | None = None) -> int:
    """Ready an unfinished store for writing, and return how many of its units are done.

    With a `share`, only those units count, and other processes may be writing the rest.
    """
    finished = team.by_leader(lambda: store.finished(share))
    damaged = faults(store, finished, team)

    def prepare() -> None:
        with files.writing(store.path):
            store.path.mkdir(parents=True, exist_ok=True)
            store.forget(damaged)
        if share is None:
            store.remove_drafts()
        if share is None or len(finished) - len(damaged) < len(share):
            require_room(store, purpose)

    team.by_leader(prepare)
    return len(finished) - len(damaged)
