#!/bin/bash
# One stage as a job array. The arguments are those of hpcmodels:
#
#   sbatch hpc/slurm/array.sbatch solve scarring
#   sbatch --array=1-20 --ntasks=4 hpc/slurm/array.sbatch estimate jobs/mine.toml
#   sbatch --array=17,18,64 hpc/slurm/array.sbatch solve scarring      (redo three tasks)
#
# Submit it from a shell in which hpcmodels is on PATH.
#SBATCH --job-name=hpcmodels-array
#SBATCH --array=1-101
#SBATCH --ntasks=1
#SBATCH --time=1:00:00
#SBATCH --output=hpcmodels-%A_%a.log
#SBATCH --open-mode=append
#SBATCH --requeue
set -e
# What the submitting shell's own launcher left behind would mislead ours.
unset ${!PMI_SIZE*} ${!PMI_RANK*} ${!PMI_FD*} ${!PMI_JOBID*} ${!PMIX_RANK*} ${!PMIX_NAMESPACE*} ${!PMIX_SERVER_*} ${!OMPI_COMM_WORLD_*} ${!MPI_LOCAL*} ${!SLURM_STEP*} ${!SLURM_PTY_*} ${!SLURM_CPU_BIND*} ${!SLURM_MEM_PER_*} ${!SRUN_CPUS_PER_TASK*}
export SLURM_EXPORT_ENV=ALL SLURM_KILL_BAD_EXIT=1
export OMPI_MCA_hwloc_base_binding_policy=none PRTE_MCA_hwloc_default_binding_policy=none
[ "${SLURM_NTASKS:-1}" -gt 1 ] || exec hpcmodels "$@"
exec mpiexec -n "$SLURM_NTASKS" hpcmodels "$@"
