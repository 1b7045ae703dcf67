#!/usr/bin/env bash
# Installs the compilers, Open MPI, PETSc and SLEPc from conda-forge, and Firedrake from PyPI, into
# PREFIX/env. It needs no root.
# Usage: install-binaries.sh PREFIX CONDA, where CONDA is micromamba, mamba or conda.
# A finished step leaves a stamp in PREFIX/state, so an interrupted installation resumes where it stopped.
set -euo pipefail
scripts=$(realpath "$(dirname "$0")")
source "$scripts/steps.sh"

prefix=$(realpath -m "$1")
conda=$2
state=$prefix/state
env=$prefix/env
wheels=$prefix/wheels
step_count=3

conda_packages() {
    rm -rf "$env"
    # The downloads go beside the environment, so that deleting the cache folder removes everything.
    CONDA_PKGS_DIRS=$prefix/packages MAMBA_ROOT_PREFIX=$prefix "$conda" create --yes --quiet \
        --prefix "$env" --override-channels --channel conda-forge --file "$scripts/conda-packages.txt"
    rm -rf "$prefix/packages"
    # Nobody activates this environment, so Python itself says where its compilers are. Firedrake knows
    # a compiler by the name that it is called by, and does not know conda's long one.
    mkdir -p "$env/mpi"
    ln -sf ../bin/mpicc ../bin/mpicxx ../bin/mpiexec "$env/mpi"
    python - "$env" <<'PYTHON'
import pathlib, sys, sysconfig

env = sys.argv[1]
lines = [
    f"import os; os.environ.setdefault('OMPI_CC', {env + '/bin/gcc'!r})",
    f"import os; os.environ.setdefault('OMPI_CXX', {env + '/bin/g++'!r})",
    f"import os; first = {env + '/mpi:'!r}; "
    "os.environ['PATH'] = first + os.environ.get('PATH', os.defpath).removeprefix(first)",
]
pathlib.Path(sysconfig.get_path("purelib"), "compilers.pth").write_text("\n".join(lines) + "\n")
PYTHON
}

# Python compiles a module when it is first imported, and most of these never are.
install() {
    python -m pip install --no-compile --constraint "$scripts/pypi-packages.txt" "$@"
}

# These are built against the libraries above, hence without isolation.
build() {
    python -m pip wheel --no-cache-dir --no-build-isolation --no-deps \
        --constraint "$scripts/pypi-packages.txt" --wheel-dir "$wheels" "$@"
}

build_tools() {
    install Cython pkgconfig pybind11 petsctools rtree firedrake-rtree scikit-build-core cmake ninja
}

# h5py must link to the same parallel HDF5 as PETSc, which its binary wheels do not. It is a thin
# binding that we hardly use, so it is not optimised.
install_firedrake() {
    rm -rf "$wheels"
    CFLAGS="-O0 -g0" HDF5_MPI=ON HDF5_DIR=$env build --no-binary h5py h5py &
    local h5py_build=$!
    build libsupermesh
    install "$wheels"/libsupermesh*.whl
    CFLAGS="-O1 -g0" CXXFLAGS="-O1 -g0" build firedrake
    wait "$h5py_build"
    install "$wheels"/*.whl
    OMP_NUM_THREADS=1 python -c 'import firedrake, slepc4py.SLEPc'
    rm -rf "$wheels"
}

mkdir -p "$state"
exec 9>"$state/lock"
flock -n 9 || { echo "Waiting for another installation in $prefix"; flock 9; }
[ -e "$state/install_firedrake.done" ] && exit 0
[ -n "$conda" ] || die "installing from binaries needs micromamba, mamba or conda on the PATH"

echo "Installing Firedrake in $prefix, with $conda. This happens once and takes a few minutes."
# The compilers and libraries of a cluster's modules must not mix with these.
unset PETSC_DIR PETSC_ARCH SLEPC_DIR PYTHONPATH PYTHONHOME LD_LIBRARY_PATH CPATH LIBRARY_PATH
unset CFLAGS CXXFLAGS CPPFLAGS LDFLAGS OMPI_CC OMPI_CXX OMPI_FC
export PATH=$env/bin:$PATH PYTHONNOUSERSITE=1 CC=mpicc CXX=mpicxx FC=mpif90
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
step "Compilers, Open MPI, PETSc and SLEPc from conda-forge" conda_packages
step "Python build tools" build_tools
step "Firedrake" install_firedrake
