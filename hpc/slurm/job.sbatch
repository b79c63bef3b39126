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
[ "${SLURM_NTASKS:-1}" -gt 1 ] || exec hpcmodels "$@"
exec mpiexec -n "$SLURM_NTASKS" hpcmodels "$@"
