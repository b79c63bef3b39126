"""What the workflow asks of a model, and what it gives in return.

A model knows neither MPI nor files. It describes a `Problem` for a driver to solve, and `Study`s
that turn settings and policies into tables.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from hpcmodels.io.journal import Journal
from hpcmodels.io.stores.layout import Arrays
from hpcmodels.protocol.engine import Engine, Pieces, Problem, Tables
from hpcmodels.protocol.settings import Settings
from hpcmodels.report.content import Chapter

# Job keys or whole sections, or a function of the settings that gives some.
Reads = tuple[str | Callable[[Any], Sequence[str]], ...]


@dataclass(frozen=True)
class Findings:
    """What a study found.

    Attributes:
        failure: If given, the tables are saved and then the run ends with this message.
        overrides: Settings, by dotted key, for later stages to use. See `Study.provides`.
        warnings: Shown whenever the stage is asked for.
        files: Other results, by their path in the run folder. A large one can be a function that
            gives its bytes: rank 0 alone calls these, one at a time and in order.
    """

    tables: Tables
    failure: str = ""
    overrides: Mapping[str, Any] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    files: Mapping[str, bytes | Callable[[], bytes]] = field(default_factory=dict)


@dataclass(frozen=True)
class Study:
    """A stage that ends in tables, such as `simulate` or `verify`.

    Attributes:
        run: Takes the settings, the stored policies (if it uses them) and an engine.
        reads: The settings that can change its result, beyond those of the policies that it uses.
        headline: The table that the command prints.
        needs: Studies that must be finished first.
        provides: Its `overrides` feed all other stages but earlier providers, once it is finished
            or if the job lists it. This is how estimates reach the solution.
        pieces: Gives the list that `run` starts by farming out, which a job array can do for it.
        so_far: Describes unfinished work, from the settings and the stage's journals by name.
        implied: Whether the settings call for this stage, even if the job does not list it.
        lasting: By a journal's name, the keys among `reads` that its entries do not depend on.
            It is kept when they change.
    """

    run: Callable[[Any, Any, Engine], Findings]
    reads: Reads
    headline: str
    uses_policies: bool = True
    needs: tuple[str, ...] = ()
    provides: bool = False
    pieces: Callable[[Any], Pieces] | None = None
    so_far: Callable[[Any, Callable[[str], Journal]], str] | None = None
    implied: Callable[[Any], bool] = field(default=lambda settings: False)
    lasting: Mapping[str, tuple[str, ...]] = field(default_factory=dict)


@dataclass(frozen=True)
class Model:
    """A model, found through the `hpcmodels.models` entry points or a `file.py:name` in the job.

    Attributes:
        solve_reads: The job keys or sections that the solution depends on.
        solve_ignores: Keys inside those sections that it does not depend on.
        report: Takes the settings, the policies (None if unsolved) and the finished tables.
        warm_up: Compiles the kernels on a tiny case. One rank calls it while the others wait.
        stages: What `run` does, before the report, unless the job lists its own.
        policy: Takes the settings, the policies and a table of states, and gives the choices there.
        former_problem: Stands in for `problem` in a store of format 1, if its units differed.
        former_defaults: By dotted key, what a job that a run folder records means if it lacks the
            key. List each new key whose default changes the results that such a job gave.
        resumes_former: The stages that still give the numbers of format 1's release, under
            `former_defaults`. Only these go on with work that it left unfinished.
        revision: A hash of a user's own code. The package's code is hashed by the workflow.
        former_revision: What format 1 had in its place.
    """

    name: str
    title: str
    settings: type[Settings]
    problem: Callable[[Any], Problem]
    solve_reads: Reads
    studies: Mapping[str, Study]
    report: Callable[[Any, Arrays | None, Tables], Sequence[Chapter]]
    solve_ignores: tuple[str, ...] = ()
    warm_up: Callable[[], None] = field(default=lambda: None)
    stages: tuple[str, ...] = ("solve", "simulate")
    former_defaults: Mapping[str, Any] = field(default_factory=dict)
    policy: Callable[[Any, Arrays, Any], Any] | None = None
    former_problem: Callable[[Any], Problem] | None = None
    resumes_former: tuple[str, ...] = ()
    revision: str = ""
    former_revision: int = 1
