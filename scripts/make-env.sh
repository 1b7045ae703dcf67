#!/usr/bin/env bash
# Makes .venv: a thin environment that holds this project and borrows Firedrake from another one.
# That is the active environment if it has Firedrake, and otherwise a build in the user's cache.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/steps.sh

firedrake=2026.10.0 petsc=3.26.0
cache=${ADAPTIVE_CONVECTION_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/adaptive-convection}
venv=$PWD/.venv
state=$venv/state
step_count=2

has_firedrake() {
    "$1" -c 'import importlib.util as u, sys; sys.exit(not u.find_spec("firedrake"))' 2>/dev/null
}

base=$(command -v "${PYTHON:-python3}" || true)
if [ "$base" -ef "$venv/bin/python3" ] && [ "$(dirname "$base")" -ef "$venv/bin" ]; then
    base=$(cat "$state/base") # .venv itself is active
fi
if ! has_firedrake "$base" || [[ $base == "$cache"/* ]]; then
    scripts/build-firedrake.sh "$cache/firedrake-$firedrake" "$firedrake" "$petsc"
    base=$cache/firedrake-$firedrake/venv/bin/python
fi
"$base" scripts/check_stack.py

layer_on_firedrake() {
    "$base" -m venv "$venv"
    local packages
    packages=$("$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
    "$base" - "$cache/kernels" >"$packages/firedrake-stack.pth" <<'PYTHON'
import os, site, sys

folders = site.getsitepackages() + [site.getusersitepackages()] * bool(site.ENABLE_USER_SITE)
for folder in filter(os.path.isdir, folders):
    print(f"import site; site.addsitedir({folder!r})")
# Compiled kernels outlive the checkout; one thread per rank is what MPI runs want.
settings = {"OMP_NUM_THREADS": "1", "FIREDRAKE_CACHE_DIR": sys.argv[1]}
settings |= {k: os.environ[k] for k in ("PETSC_DIR", "PETSC_ARCH", "SLEPC_DIR") if k in os.environ}
for name, value in settings.items():
    print(f"import os; os.environ.setdefault({name!r}, {value!r})")
PYTHON
}

install_project() {
    "$venv/bin/python" -m pip install --editable '.[dev]'
}

# A moved checkout or another Firedrake needs a new layer; changed requirements only pip.
[ "$(cat "$state/base" "$state/home" 2>/dev/null)" = "$base"$'\n'"$venv" ] || rm -rf "$venv"
[ "$state/install_project.done" -nt setup.cfg ] && exit 0
mkdir -p "$state"
rm -f "$state/install_project.done"
echo "$base" >"$state/base"
echo "$venv" >"$state/home"
step "Creating .venv on the Firedrake of $base" layer_on_firedrake
step "Installing adaptive-convection" install_project
