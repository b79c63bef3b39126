"""Keeping the shell that submits a job out of the job, and out of SLURM's answers."""

import os
import re
from collections.abc import Iterator

from hpcmodels.parallel.launcher import OF_ONE_LAUNCH

# SLURM's commands read these as options, which beat those of a script. A job would inherit them.
_OF_SLURM = ("SLURM_", "SBATCH_", "SRUN_", "SQUEUE_", "SCANCEL_", "SCONTROL_")
# These say how to reach the cluster.
_KEPT = ("SLURM_CONF", "SLURM_CLUSTERS", "SLURM_JWT")
# These change the last bits of a result.
_OF_ARITHMETIC = (
    *("OPENBLAS_CORETYPE", "MKL_CBWR", "NPY_DISABLE_CPU_FEATURES", "NPY_ENABLE_CPU_FEATURES"),
    *("NUMBA_CPU_", "NUMBA_ENABLE_AVX", "NUMBA_DISABLE_JIT"),
)
_OF_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
# Many sites have users set these. They hold wherever a script does not have the option.
_DEFAULTS = {
    "SBATCH_ACCOUNT": "account",
    "SBATCH_CLUSTERS": "clusters",
    "SBATCH_CONSTRAINT": "constraint",
    "SBATCH_PARTITION": "partition",
    "SBATCH_QOS": "qos",
    "SBATCH_RESERVATION": "reservation",
    "SBATCH_TIMELIMIT": "time",
    "SBATCH_WCKEY": "wckey",
}

# A script may be submitted by hand too, so it clears what would break its launcher.
SCRIPT_LINES = (
    "unset " + " ".join(f"${{!{start}*}}" for start in OF_ONE_LAUNCH),
    "export SLURM_EXPORT_ENV=ALL SLURM_KILL_BAD_EXIT=1",
)


def cleaned(script: str = "") -> dict[str, str]:
    """Our variables, as a SLURM command should see them. sbatch is about to read `script`."""
    options = set(re.findall(r"^#SBATCH --([\w-]+)", script, re.MULTILINE))
    kept = (*_KEPT, *(name for name, option in _DEFAULTS.items() if option not in options))
    if "SLURM_JOB_ID" not in os.environ:
        kept += ("SLURM_MPI_TYPE",)  # then an MPI module has set it, and not srun
    dropped = (*_OF_SLURM, *OF_ONE_LAUNCH, *_OF_ARITHMETIC, *_OF_THREADS)
    return {
        name: value
        for name, value in os.environ.items()
        if name.startswith(kept) or not name.startswith(dropped)
    }


def ignored(script: str) -> Iterator[str]:
    """The variables that the user may have meant for this job, but that will not reach it."""
    for name in os.environ.keys() - cleaned(script).keys():
        if name.startswith(("SBATCH_", *_OF_ARITHMETIC)):
            yield name
