import ast
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

import support
from manual import follow
from support import ROOT, summary

SOURCES = [*(ROOT / "adaptive_convection").rglob("*.py"), *(ROOT / "estimators").rglob("*.py")]
INTERNAL_IMPORTS = re.compile(
    r"(pyop2|pyop3|tsfc|gem|finat|pyadjoint)\b|firedrake\.(op2|_\w|(?!petsc\.)\w+\.)"
)
INTERNAL_ATTRIBUTES = re.compile(
    r"op2|dof_dset|node_set|cell_set|measure_set|\w+_node_(map|list)|(in|ex)terior_facets|topology"
    r"|topology_dm|cell_closure|finat_element|boundary_nodes|\w+_with_halo|local_to_global_\w+"
)


CODEGEN = "adaptive_convection/runtime/codegen"


def imports(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (f"{alias.name}." for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def internals(source):
    """Find what Firedrake does not promise to keep, and private names that are not our own."""
    tree = ast.parse(source)
    nodes = list(ast.walk(tree))
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    own = {getattr(node, key, None) for node in nodes for key in ("name", "id")}
    own |= {"_replace", "_asdict", "_fields", "_make", "_exit"}  # public in Python itself
    own |= {node.attr for node in attributes if ast.unparse(node.value) in ("self", "super()")}
    used = {node.attr for node in attributes}
    return {
        *filter(INTERNAL_IMPORTS.match, imports(tree)),
        *filter(INTERNAL_ATTRIBUTES.fullmatch, used),
        *(name for name in used - own if re.match("_[^_]", name)),
    }


def test_firedrake_s_internals_are_used_only_in_the_listed_modules():
    found = {
        str(path.relative_to(ROOT)): uses
        for path in SOURCES
        if (uses := internals(path.read_text()))
    }
    assert "dof_dset" in found.pop("estimators/fem/internals.py")
    assert {"firedrake.op2", "_get_callable"} <= found.pop("estimators/fem/loops.py")
    assert "pyop2.compilation" in found.pop("adaptive_convection/runtime/internals.py")
    assert "pyop2.caching" in found.pop("adaptive_convection/runtime/kernel_store.py")
    assert "pyop2.caching.disk_only_cache" in found.pop(f"{CODEGEN}/hook.py")
    assert not [path for path in found if not path.startswith(CODEGEN)]


@pytest.mark.parametrize(
    ("scalar", "message"),
    [
        (np.complex128, "complex numbers in double"),
        (np.complex64, "complex numbers in single"),
        (np.float32, "real numbers in single"),
    ],
)
def test_a_petsc_for_other_numbers_is_named(monkeypatch, scalar, message):
    from estimators.fem.arithmetic import PETSc, require_real_doubles

    monkeypatch.setattr(PETSc, "ScalarType", scalar)
    with pytest.raises(ImportError, match=message):
        require_real_doubles()


@pytest.mark.parametrize(
    ("release", "vectorises"), [("14.4", True), ("15.3", False), ("17", False)]
)
def test_a_later_gcc_does_not_vectorise_loops(release, vectorises):
    from packaging.version import Version
    from pyop2.compilation import LinuxGnuCompiler

    flags = LinuxGnuCompiler(version=Version(release)).cflags
    assert ("-fno-tree-loop-vectorize" not in flags) == vectorises


def test_the_compiler_gets_right_the_kernel_that_a_later_gcc_gets_wrong():
    import firedrake as fd
    from ufl import JacobianDeterminant, JacobianInverse

    mesh = fd.RectangleMesh(2, 1, 2.0, 3.0)
    flow = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 2))
    flow.interpolate(fd.as_vector([fd.sin(each) for each in fd.SpatialCoordinate(mesh)]))
    pulled = abs(JacobianDeterminant(mesh)) * fd.dot(JacobianInverse(mesh), flow)
    found = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 2, variant="equispaced"))
    found.interpolate(pulled)
    assert fd.errornorm(pulled, found) < 1e-12


@pytest.mark.wide
def test_both_packages_and_the_command_refuse_a_complex_petsc(tmp_path):
    program = """
import firedrake, runpy, sys
firedrake.PETSc.ScalarType = complex
for line in ("import estimators", "from adaptive_convection import run"):
    try:
        exec(line)
    except ImportError as error:
        print(error)
sys.argv[1:] = "run", "plume"
runpy.run_module("adaptive_convection", run_name="__main__")
"""
    result = support.python("-c", program, cwd=tmp_path)
    assert result.stdout.count("complex numbers") == 2
    assert result.returncode == 1
    assert result.stderr.startswith("error: this PETSc is built for complex numbers")


@pytest.mark.parametrize(
    ("package", "version"),
    [
        ("firedrake", "2026.4.3"),
        ("firedrake", "2026.11.0.dev0"),
        ("firedrake", "2027.4.0"),
        ("numpy", "1.26.4"),
    ],
)
def test_the_installer_refuses_other_versions(tmp_path, package, version):
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    shutil.copy(ROOT / "setup.cfg", tmp_path)
    (record := tmp_path / "other" / f"{package}-{version}.dist-info").mkdir(parents=True)
    (record / "METADATA").write_text(f"Name: {package}\nVersion: {version}\n")
    environment = os.environ | {"PYTHON": sys.executable, "PYTHONPATH": str(record.parent)}
    environment["ADAPTIVE_CONVECTION_CACHE"] = str(tmp_path / "cache")
    result = subprocess.run(
        tmp_path / "scripts" / "make-env.sh", env=environment, capture_output=True, text=True
    )
    assert result.returncode == 1
    assert f"it has {package} {version}, but this release needs" in result.stderr
    assert not (tmp_path / ".venv").exists()


@pytest.mark.verify
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_copy_runs_away_from_the_checkout(tmp_path, route, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)

    def call(*line):
        subprocess.run(line, check=True, cwd=tmp_path, capture_output=True)

    call("git", "clone", ROOT, "clone")
    call(sys.executable, "-m", "venv", "--without-pip", "env")
    python = tmp_path / "env" / "bin" / "python"
    # Borrow the dependencies by plain paths, which leaves out the editable copy of this project.
    folders = [folder for folder in sys.path if folder.endswith("-packages")]
    (next((tmp_path / "env").glob("lib/*/site-packages")) / "borrowed.pth").write_text(
        "\n".join(folders)
    )
    source = f"git+file://{tmp_path / 'clone'}"
    if route == "wheel":
        call(python, "-m", "pip", "wheel", "--no-deps", "./clone")
        source = next(tmp_path.glob("*.whl"))
    call(python, "-m", "pip", "install", "--no-deps", "--ignore-installed", source)
    (tmp_path / "clone").rename(tmp_path / "gone")
    call(
        python,
        "-c",
        "import sys, adaptive_convection as a; assert a.__file__.startswith(sys.prefix)",
    )
    monkeypatch.chdir(tmp_path)
    follow("docs/tutorials/first-model.md", programs=python.parent)
    assert summary(tmp_path / "first")["nusselt_top"] == pytest.approx(4.884409, rel=1e-4)
