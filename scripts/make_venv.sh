#!/bin/sh
# Build .venv with the pinned dependencies. Set PYTHON to choose the interpreter.
set -eu
cd "$(dirname "$0")/.."

fail() { echo "error: $*" >&2; exit 1; }

recent() { "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; }

find_python() {
    pyenv_root=$(pyenv root 2>/dev/null || echo "${PYENV_ROOT:-$HOME/.pyenv}")
    for python in ${PYTHON:-python3.12 python3.13 python3 python3.14 "$pyenv_root"/versions/3.1[2-9]*/bin/python}; do
        if recent "$python" && "$python" -c 'import ensurepip' 2>/dev/null; then echo "$python"; return; fi
    done
}

# Root on Debian or Ubuntu gets a missing system package installed; anyone else is told what to ask for.
need_packages() {
    if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
        apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@"
    else
        fail "system packages are missing. On Debian or Ubuntu: sudo apt-get install $*"
    fi
}

[ "$(uname -sm)" = "Linux x86_64" ] || fail "the DOLFINx wheel is for Linux on x86-64; see docs/install.md"

if ! recent .venv/bin/python; then
    python=$(find_python)
    if [ -n "$python" ]; then
        "$python" -m venv --clear .venv
    elif command -v uv >/dev/null; then
        uv venv --seed --python '>=3.12' .venv
    else
        fail "found no Python 3.12 or later (with its venv module) on PATH, under pyenv or through uv"
    fi
fi

echo "Installing into .venv; the first time takes a few minutes."
.venv/bin/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
# One test compares gradients with dolfinx-adjoint, which asks for DOLFINx under a name that the wheel lacks.
.venv/bin/python -m pip install --quiet --constraint constraints.txt --no-deps dolfinx-adjoint fenicsx-compat h5py
command -v cc >/dev/null || need_packages gcc libc6-dev
.venv/bin/python -c 'import gmsh' 2>/dev/null ||
    need_packages libglu1-mesa libgl1 libxcursor1 libxinerama1 libxft2 libxrender1 libgomp1
