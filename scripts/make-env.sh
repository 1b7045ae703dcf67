#!/usr/bin/env bash
# Makes .venv: a thin environment that holds this project and borrows Firedrake from another one.
# That is the active environment if it has Firedrake, and otherwise one in the user's cache.
# Usage: make-env.sh [dev]. With dev, it adds the tools for the tests and the manual.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/steps.sh

firedrake=2026.10.0
petsc=3.26.0
extra=${1:-}
cache=${ADAPTIVE_CONVECTION_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/adaptive-convection}
binaries=$cache/binaries-$firedrake
venv=$PWD/.venv
state=$venv/state
step_count=2

has_firedrake() {
    "$1" -c 'import importlib.util as u, sys; sys.exit(not u.find_spec("firedrake"))' 2>/dev/null
}

# A shell that has set up conda may have it only as a function, and names the program in a variable.
find_conda() {
    for name in micromamba mamba conda "${MAMBA_EXE:-}" "${CONDA_EXE:-}"; do
        type -P "$name" && return
    done
    true
}

earlier=$(cat "$state/base" 2>/dev/null || true)
base=$(command -v "${PYTHON:-python3}" || true)
if [ "$base" -ef "$venv/bin/python3" ] && [ "$(dirname "$base")" -ef "$venv/bin" ]; then
    base=$earlier # .venv itself is active
fi
conda=$(find_conda)
if [ -n "${ADAPTIVE_CONVECTION_STACK:-}" ]; then
    stack=$ADAPTIVE_CONVECTION_STACK
elif [[ $base != "$cache"/* ]] && has_firedrake "$base"; then
    stack=active
elif [[ $earlier == "$cache/firedrake-$firedrake"/* ]] && has_firedrake "$earlier"; then
    stack=source # a checkout stays on the stack that it has
elif [ -n "$conda" ] || [ -e "$binaries/state/install_firedrake.done" ]; then
    stack=binaries
else
    stack=source
fi

kernels=$cache/kernels
pins=()
case $stack in
active) has_firedrake "$base" || die "${PYTHON:-python3} has no Firedrake" ;;
source)
    scripts/build-firedrake.sh "$cache/firedrake-$firedrake" "$firedrake" "$petsc"
    base=$cache/firedrake-$firedrake/venv/bin/python
    ;;
binaries)
    scripts/install-binaries.sh "$binaries" "$conda"
    base=$binaries/env/bin/python
    kernels=$binaries/kernels
    pins=(--constraint scripts/pypi-packages.txt)
    ;;
*) die "ADAPTIVE_CONVECTION_STACK is '$stack'; choose from active, binaries and source" ;;
esac
"$base" scripts/check_stack.py

layer_on_firedrake() {
    "$base" -m venv "$venv"
    local packages
    packages=$("$venv/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
    "$base" - "$kernels" >"$packages/firedrake-stack.pth" <<'PYTHON'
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
    "$venv/bin/python" -m pip install --no-compile "${pins[@]}" --editable ".${extra:+[$extra]}"
}

# The launcher must be that of the MPI which this Firedrake was built with. A link would not do,
# since MPICH looks for its helpers beside the name that it is called by.
write_launcher() {
    local launcher
    launcher=$("$venv/bin/python" -c 'import shutil; print(shutil.which("mpiexec") or "")')
    [ -n "$launcher" ] || return 0
    rm -f "$venv/bin/mpiexec"
    printf '#!/usr/bin/env bash\nexec %q "$@"\n' "$launcher" >"$venv/bin/mpiexec"
    chmod +x "$venv/bin/mpiexec"
}

# A moved checkout or another Firedrake needs a new layer; changed requirements only pip.
[ "$(cat "$state/base" "$state/home" 2>/dev/null)" = "$base"$'\n'"$venv" ] || rm -rf "$venv"
installed=$state/installed-${extra:-run}
[ "$installed" -nt setup.cfg ] && exit 0
mkdir -p "$state"
rm -f "$state/install_project.done"
echo "$base" >"$state/base"
echo "$venv" >"$state/home"
step "Creating .venv on the Firedrake of $base" layer_on_firedrake
[ -e "$venv/bin/mpiexec" ] || write_launcher
step "Installing adaptive-convection" install_project
touch "$installed" "$state/installed-run"
