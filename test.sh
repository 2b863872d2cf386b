#!/usr/bin/env bash
# Sets up an environment (.venv, or $GEOCHANGE_VENV) and runs the tests. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")"

venv=${GEOCHANGE_VENV:-.venv}
[ -e "$venv/pyvenv.cfg" ] || "$(command -v python3 || command -v python)" -m venv "$venv"
bin=$venv/bin
[ -d "$bin" ] || bin=$venv/Scripts  # Windows
# The release that is tested, where it has a wheel; elsewhere the extra chooses one.
"$bin/python" -m pip install --quiet --no-compile --only-binary torch torch==2.13.0 ||
    echo "Going on with another release of torch." >&2
"$bin/python" -m pip install --quiet --no-compile --editable ".[dev]"
exec "$bin/pytest" "$@"
