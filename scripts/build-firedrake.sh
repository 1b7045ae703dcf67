#!/usr/bin/env bash
# Builds PETSc, SLEPc and Firedrake from Debian and PyPI packages into PREFIX/venv.
# Usage: build-firedrake.sh PREFIX FIREDRAKE_VERSION PETSC_VERSION
# A finished step leaves a stamp in PREFIX/state, so an interrupted build resumes where it stopped.
set -euo pipefail
source "$(dirname "$0")/steps.sh"

prefix=$(realpath -m "$1") firedrake=$2 petsc=$3
state=$prefix/state sources=$prefix/sources
python=${PYTHON:-python3}
step_count=8

debian_packages=(
    build-essential gfortran pkg-config cmake ninja-build zlib1g-dev libopenblas-dev
    openmpi-bin libopenmpi-dev libhdf5-openmpi-dev libscalapack-openmpi-dev
    libmumps-dev libptscotch-dev libsuitesparse-dev python3-dev python3-venv
)

missing_packages() {
    for package in "${debian_packages[@]}"; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || echo "$package"
    done
}

system_packages() {
    [ "${#missing[@]}" -gt 0 ] || return 0
    "${as_root[@]}" dpkg --configure -a # finishes an interrupted installation
    "${as_root[@]}" apt-get update
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y --no-install-recommends "${missing[@]}"
}

build_tools() {
    "$python" -m venv --clear "$prefix/venv"
    pip install --upgrade pip setuptools wheel
    pip install Cython numpy mpi4py pkgconfig pybind11 petsctools rtree firedrake-rtree libsupermesh
}

download() {
    rm -rf "$sources"
    mkdir -p "$sources"
    cd "$sources"
    unset PETSC_DIR SLEPC_DIR
    pip download --no-deps --no-build-isolation --no-binary :all: "petsc==$petsc" "slepc==$petsc"
    tar xf "petsc-$petsc.tar.gz"
    tar xf "slepc-$petsc.tar.gz"
}

# Debian's hypre does not compile against this PETSc, so algebraic multigrid is PETSc's own GAMG.
configure_petsc() {
    cd "$sources/petsc-$petsc"
    unset PETSC_DIR
    python configure --prefix="$prefix/petsc" --with-debugging=0 --with-fortran-bindings=0 \
        --with-c2html=0 --with-x=0 COPTFLAGS=-O2 CXXOPTFLAGS=-O2 FOPTFLAGS=-O2 \
        --with-cc=mpicc --with-cxx=mpicxx --with-fc=mpif90 \
        --with-blaslapack-lib=-lopenblas --with-zlib --with-suitesparse \
        --with-hdf5-include=/usr/include/hdf5/openmpi \
        --with-hdf5-lib="$(pkg-config --libs-only-L hdf5-openmpi) -lhdf5_hl -lhdf5" \
        --with-scalapack-lib=-lscalapack-openmpi \
        --with-mumps-include=/usr/include \
        --with-mumps-lib="-ldmumps -lzmumps -lsmumps -lcmumps -lmumps_common -lpord" \
        --with-ptscotch-include=/usr/include/scotch \
        --with-ptscotch-lib="-lptesmumps -lptscotch -lptscotcherr -lscotch"
}

compile_petsc() {
    cd "$sources/petsc-$petsc"
    unset PETSC_DIR
    make -j"$(nproc)" all
    make install
}

compile_slepc() {
    cd "$sources/slepc-$petsc"
    export SLEPC_DIR=$PWD
    python configure --prefix="$prefix/slepc"
    make -j"$(nproc)"
    make install
}

# The bindings are thin, so -O1 costs nothing at run time and shortens the build.
# h5py must link to the same parallel HDF5 as PETSc, which its binary wheels do not.
python_bindings() {
    export CFLAGS="-O1 -g0"
    CC=mpicc HDF5_MPI=ON HDF5_PKGCONFIG_NAME=hdf5-openmpi \
        pip wheel --no-cache-dir --no-deps --no-binary h5py h5py -w "$sources/wheels" &
    local h5py_build=$!
    for binding in petsc4py slepc4py; do
        pip install --no-cache-dir --no-build-isolation --no-deps "$binding==$petsc"
    done
    wait "$h5py_build"
}

# Firedrake is built against the bindings above, hence without isolation; its dependencies need it.
install_firedrake() {
    CC=mpicc CXX=mpicxx pip wheel --no-cache-dir --no-build-isolation --no-deps \
        "firedrake==$firedrake" -w "$sources/wheels"
    pip install "$sources"/wheels/*.whl matplotlib vtk
    OMP_NUM_THREADS=1 python -c 'import firedrake, slepc4py.SLEPc'
}

command -v dpkg-query >/dev/null ||
    die "this installer needs Debian. Elsewhere, install Firedrake, activate it and run make again."
mkdir -p "$state"
exec 9>"$state/lock"
flock -n 9 || { echo "Waiting for another build in $prefix"; flock 9; }

mapfile -t missing < <(missing_packages)
[ "${#missing[@]}" -eq 0 ] && [ -e "$state/install_firedrake.done" ] && exit 0

as_root=()
if [ "${#missing[@]}" -gt 0 ]; then
    rm -f "$state/system_packages.done"
    if [ "$(id -u)" -ne 0 ]; then
        command -v sudo >/dev/null || die "sudo is missing. As root, run: apt-get install ${missing[*]}"
        echo "Installing Debian packages needs sudo: ${missing[*]}"
        sudo true # asks for the password now, while the terminal is still attached
        as_root=(sudo)
    fi
fi

echo "Building Firedrake $firedrake in $prefix. This happens once and takes 10 to 30 minutes on two cores."
step "Debian packages" system_packages
python=$(command -v "$python") || die "cannot find ${PYTHON:-python3}"
"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
    die "$python is older than 3.11. Name a newer one with PYTHON=..."

unset PETSC_ARCH PYTHONPATH
export PATH=$prefix/venv/bin:$PATH PETSC_DIR=$prefix/petsc SLEPC_DIR=$prefix/slepc
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
step "Python build tools" build_tools
step "Downloading PETSc and SLEPc" download
step "Configuring PETSc" configure_petsc
step "Compiling PETSc" compile_petsc
step "Compiling SLEPc" compile_slepc
step "petsc4py, slepc4py and h5py" python_bindings
step "Firedrake" install_firedrake
rm -rf "$sources"
