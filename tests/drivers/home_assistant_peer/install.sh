#!/usr/bin/env bash
# Installs Home Assistant for the tests, in an environment of its own that is kept between runs.
set -euo pipefail
wanted="$(dirname "$0")/requirements.txt"
venv="${XDG_CACHE_HOME:-$HOME/.cache}/tidewatt/home-assistant"

if ! { cmp -s "$wanted" "$venv/installed.txt" && "$venv/bin/python" -c "import homeassistant"; }; then
  "${PYTHON:-python3}" -m venv --clear "$venv"
  "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --no-compile --no-deps -r "$wanted"
  cp "$wanted" "$venv/installed.txt"
fi
