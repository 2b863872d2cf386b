#!/usr/bin/env bash
# Sets up an environment (.venv, or $GEOCHANGE_VENV) and runs the tests. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")"

venv=${GEOCHANGE_VENV:-.venv}
[ -x "$venv/bin/python" ] || python3 -m venv "$venv"
"$venv/bin/pip" install --quiet torch==2.13.0
"$venv/bin/pip" install --quiet --editable ".[dev]"
exec "$venv/bin/pytest" "$@"
