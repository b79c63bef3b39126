#!/usr/bin/env bash
# The chain that `hpcmodels submit` builds, by hand: the solve as an array, its merge, and the rest.
#
#   hpc/slurm/chain.sh 1-101 scarring [--out DIR] [--set KEY=VALUE]
set -euo pipefail
[ $# -ge 2 ] || { echo "Usage: $0 INDICES JOB [OPTION...]" >&2; exit 2; }
here=$(dirname "$0")
indices=$1
shift

# If a step fails, withdraw the jobs before it, the last first.
jobs=()
trap '[ ${#jobs[@]} = 0 ] || scancel "${jobs[@]}"' EXIT

submit() {
  local id
  id=$(sbatch --parsable "$@" | sed -nE 's/^([0-9]+)(;.*)?$/\1/p') # sites add notices
  [[ $id =~ ^[0-9]+$ ]] || { echo "Error: sbatch gave no job id." >&2; exit 1; }
  jobs=("$id" "${jobs[@]}")
}

submit --array="$indices" "$here/array.sbatch" solve "$@"
# The merge runs even if tasks fail, so that its log names them.
submit --dependency="afterany:${jobs[0]}" "$here/job.sbatch" merge "$@"
submit --dependency="afterok:${jobs[0]}" --kill-on-invalid-dep=yes "$here/job.sbatch" run "$@"
trap - EXIT
echo "Submitted the array ${jobs[2]}, the merge ${jobs[1]} and the run ${jobs[0]}."
