#!/bin/bash
# Any hpcmodels command as one job, on as many MPI ranks as --ntasks:
#
#   sbatch --ntasks=16 hpc/slurm/job.sbatch run loans
#   sbatch --ntasks=64 hpc/slurm/job.sbatch estimate jobs/mine.toml --ranks-per-task 4
#
# Submit it from a shell in which hpcmodels is on PATH. In place of mpiexec, your cluster may want
# srun --mpi=pmi2 (MPICH) or srun --mpi=pmix (Open MPI).
#SBATCH --job-name=hpcmodels
#SBATCH --ntasks=1
#SBATCH --time=2:00:00
#SBATCH --output=hpcmodels-%j.log
#SBATCH --open-mode=append
#SBATCH --requeue
set -e
# What the submitting shell's own launcher left behind would mislead ours.
unset ${!PMI_SIZE*} ${!PMI_RANK*} ${!PMI_FD*} ${!PMI_JOBID*} ${!PMIX_RANK*} ${!PMIX_NAMESPACE*} ${!PMIX_SERVER_*} ${!OMPI_COMM_WORLD_*} ${!MPI_LOCAL*} ${!SLURM_STEP*} ${!SLURM_PTY_*} ${!SLURM_CPU_BIND*} ${!SLURM_MEM_PER_*} ${!SRUN_CPUS_PER_TASK*}
export SLURM_EXPORT_ENV=ALL SLURM_KILL_BAD_EXIT=1
export OMPI_MCA_hwloc_base_binding_policy=none PRTE_MCA_hwloc_default_binding_policy=none
[ "${SLURM_NTASKS:-1}" -gt 1 ] || exec hpcmodels "$@"
exec mpiexec -n "$SLURM_NTASKS" hpcmodels "$@"
