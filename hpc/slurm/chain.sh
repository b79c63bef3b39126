#!/usr/bin/env bash
# The chain that `hpcmodels submit` builds, by hand: the solve as an array, its merge, and the rest.
#
#   hpc/slurm/chain.sh 1-101 scarring [--out DIR] [--set KEY=VALUE]
set -euo pipefail
[ $# -ge 2 ] || { echo "Usage: $0 INDICES JOB [OPTION...]" >&2; exit 2; }
here=$(dirname "$0")
indices=$1
shift

submit() { sbatch --parsable "$@" | cut -d';' -f1; }

array=$(submit --array="$indices" "$here/array.sbatch" solve "$@")
# The merge runs even if tasks fail, so that its log names them.
merge=$(submit --dependency="afterany:$array" "$here/job.sbatch" merge "$@")
rest=$(submit --dependency="afterok:$merge" --kill-on-invalid-dep=yes "$here/job.sbatch" run "$@")
echo "Submitted the array $array, the merge $merge and the run $rest."
