"""Arguments and options that several commands share."""

from collections.abc import Callable
from typing import Any

import click

Command = Callable[..., Any]


def _overrides(
    context: click.Context, option: click.Parameter, given: tuple[str, ...]
) -> dict[str, Any]:
    from hpcmodels.workflow.jobs.job import parse_assignment

    return dict(map(parse_assignment, given))


def _all_of(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


job_options = _all_of(
    click.argument("job"),
    click.option("--out", metavar="DIR", help="The run folder.  [default: runs/<job name>]"),
    click.option(
        "--set",
        "overrides",
        multiple=True,
        metavar="KEY=VALUE",
        callback=_overrides,
        help="Change a setting, as in grid.hours=49. Repeatable.",
    ),
)

team_options = _all_of(
    click.option(
        "--threads", type=int, help="Threads per rank.  [default: the rank's share of cores]"
    ),
    click.option(
        "--ranks-per-task", default=1, help="Ranks that share each of many independent tasks."
    ),
    click.option("--quiet", is_flag=True, help="Show no progress."),
)

run_options = _all_of(
    job_options,
    team_options,
    click.option("--repair", is_flag=True, help="Redo the damaged parts of a store."),
)

array_options = _all_of(
    run_options,
    click.option("--task", type=int, metavar="I", help="Do only share I, counting from 1."),
    click.option(
        "--tasks",
        type=int,
        metavar="N",
        help="The number of shares. Under sbatch --array, both come from SLURM.",
    ),
)
