#!/usr/bin/env bash
# Set up on first use, then run `hpcmodels` with these arguments, or `hpcmodels run loans` with none.
set -euo pipefail
source "$(dirname "$0")/scripts/environment.sh" mpich
[ $# -gt 0 ] || set -- run loans
exec hpcmodels "$@"
