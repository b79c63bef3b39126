"""The `hpcmodels` command, and its exit status."""

import gc
import os
import sys
import time

import click

from hpcmodels.cli import cluster, data, setup, stages
from hpcmodels.errors import HpcmodelsError
from hpcmodels.parallel.launcher import INTERRUPTED, announced


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="hpcmodels")
def hpcmodels() -> None:
    """Solve, simulate and estimate structural economic models, on a laptop or a cluster.

    JOB is a TOML file, the name of a built-in model, or a run folder. Start with:

    hpcmodels run loans
    """


for command in (*stages.COMMANDS, *cluster.COMMANDS, *setup.COMMANDS, data.data):
    hpcmodels.add_command(command)


def _fail(message: str, status: int) -> None:
    """Every rank has this error, so one says it, and the others leave it the time to."""
    if announced()[2] == 0:
        click.echo(f"Error: {message}", err=True)
    else:
        time.sleep(1)
    sys.exit(status)


def main() -> None:
    # Our own threads fill the cores. A BLAS pool on each rank would only oversubscribe them.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # numba keeps millions of objects. Scanning them as often as Python would takes seconds.
    gc.set_threshold(50_000, 20, 100)
    try:
        sys.exit(hpcmodels.main(prog_name="hpcmodels", standalone_mode=False))
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
    except click.ClickException as error:
        _fail(error.format_message(), error.exit_code)
    except click.Abort:
        _fail(INTERRUPTED, 1)
    except HpcmodelsError as error:
        _fail(str(error), error.exit_status)
    except MemoryError:
        _fail("out of memory. Use smaller grids, or fewer ranks and threads on this node.", 1)
