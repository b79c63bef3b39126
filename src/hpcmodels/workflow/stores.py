"""Opening and checking a stage's stores, with the work shared over ranks."""

from collections.abc import Sequence

from hpcmodels.errors import InputError
from hpcmodels.io import files
from hpcmodels.io.store import Store
from hpcmodels.parallel.team import Team


def faults(store: Store, parts: Sequence[str], team: Team) -> dict[str, str]:
    """Read every byte of these parts, and say what is wrong with each that fails."""
    mine = parts[team.rank :: team.size]
    found = dict(zip(mine, team.map(store.fault, mine), strict=True))
    merged = {part: fault for theirs in team.collect(found) for part, fault in theirs.items()}
    return {part: merged[part] for part in parts if merged[part]}


def require_sound(store: Store, team: Team) -> None:
    found = faults(store, store.parts, team)
    with team.together():
        if found:
            first, *others = found.values()
            more = f" (and {len(others)} more)" if others else ""
            raise InputError(
                f"{store.path} is damaged: {first}{more}. Run the command again with --repair to "
                "redo just what is damaged."
            )


def resume(store: Store, team: Team, purpose: str) -> int:
    """Ready an unfinished store for writing, and return how many of its units are done."""
    finished = team.by_leader(store.finished)
    damaged = faults(store, finished, team)
    sound = set(finished).difference(damaged)

    def prepare() -> None:
        with files.writing(store.path):
            store.path.mkdir(parents=True, exist_ok=True)
            store.forget(damaged)
            for draft in store.path.rglob(f".*{files.DRAFT_SUFFIX}"):
                draft.unlink()
        needed = sum(
            store.layout.unit_bytes(unit, compressed=store.compress)
            for unit in store.layout.units
            if unit not in sound
        )
        files.require_space(store.path, needed, purpose)

    team.by_leader(prepare)
    return len(sound)
