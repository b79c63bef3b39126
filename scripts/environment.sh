# Sourced by run.sh and test.sh: makes .venv with the extras named in $1, and puts it on PATH.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
stamp="$root/.venv/installed-$1"
wanted="$root $(cksum <"$root/setup.cfg")"

if [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ]; then
  python=${PYTHON:-python3}
  if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
    echo "Error: hpcmodels needs Python 3.11 or later. Name one with PYTHON=/path/to/python." >&2
    exit 2
  fi
  echo "Installing hpcmodels and its dependencies into $root/.venv" >&2
  [ -x "$root/.venv/bin/pip" ] || "$python" -m venv "$root/.venv"
  "$root/.venv/bin/python" -m pip install --quiet --disable-pip-version-check --prefer-binary \
    --editable "$root[$1]" >&2
  echo "$wanted" >"$stamp"
fi
export PATH="$root/.venv/bin:$PATH"
