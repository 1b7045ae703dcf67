"""The kernels whose C we write ourselves give what Loopy's give."""

import firedrake as fd
import numpy as np
import pytest
import ufl
from mpi4py import MPI
from pymbolic import parse

from adaptive_convection.runtime.codegen import hook
from adaptive_convection.runtime.codegen.expressions import Printer, UnknownCodeError
from estimators.fem import fast_paths

MESHES = {
    "triangles": lambda comm: fd.UnitSquareMesh(4, 3, comm=comm),
    "tetrahedra": lambda comm: fd.UnitCubeMesh(2, 2, 2, comm=comm),
    "quadrilaterals": lambda comm: fd.UnitSquareMesh(4, 3, quadrilateral=True, comm=comm),
}


def everything(x, y):
    """Each function and each kind of condition that the printer knows."""
    smooth = ufl.sqrt(2 + x) * ufl.exp(-y) + ufl.ln(2 + x) / (1 + y) ** 1.5 - ufl.erf(x - y)
    angles = ufl.cos(x) - ufl.sin(y) * ufl.tan(x / 2) + ufl.acos(x / 3) * ufl.asin(y / 3)
    angles += ufl.atan(x) / (2 + ufl.atan2(y, 2 + x)) + ufl.cosh(x) - ufl.sinh(y) * ufl.tanh(x)
    is_inside = ufl.And(ufl.Or(ufl.lt(x, 0.31), ufl.ge(y, 0.62)), ufl.Not(ufl.gt(x + y, 1.43)))
    kinks = abs(x - 0.7) * ufl.min_value(x, y) - ufl.max_value(x, 0.4) / (2 - y / (3 + x))
    return ufl.conditional(is_inside, smooth, -angles) + kinks


def assembled(mesh):
    position = fd.SpatialCoordinate(mesh)
    normal = fd.FacetNormal(mesh)
    vectors = fd.VectorFunctionSpace(mesh, "CG", 2)
    field = fd.Function(fd.FunctionSpace(mesh, "DG", 2))
    field.interpolate(everything(position[0], position[1]))
    level = fd.Function(fd.FunctionSpace(mesh, "R", 0), val=1.7)
    pull = fd.Constant(np.arange(1.0, len(position) + 1))
    trial = fd.TrialFunction(vectors)
    test = fd.TestFunction(vectors)

    total = field * fd.dx(degree=3) + level("-") * fd.jump(field) ** 2 * fd.dS(degree=3)
    load = field * fd.dot(pull, test) * fd.ds(2, degree=4)
    load += fd.jump(field) * fd.dot(fd.avg(test), normal("+")) * fd.dS(degree=4)
    stiffness = field * fd.inner(fd.grad(trial), fd.outer(test, pull)) * fd.dx(degree=3)
    yield field.dat.data_ro.copy()
    yield np.array(fd.assemble(total))
    yield fd.assemble(load).dat.data_ro.copy()
    for held in (vectors, vectors.sub(1)):  # by blocks, and entry by entry
        matrix = fd.assemble(stiffness, bcs=fd.DirichletBC(held, 0, 1), mat_type="aij")
        yield matrix.petscmat.getValuesCSR()[2]


@pytest.mark.mpi(min_size=1)
@pytest.mark.parametrize(
    "cells",
    ["triangles", *(pytest.param(name, marks=pytest.mark.wide) for name in list(MESHES)[1:])],
)
def test_our_kernels_agree_with_loopys(cells, monkeypatch):
    asked = []
    general = hook.loopy_source

    def counted(kernel, comm):
        asked.append(kernel.name)
        return general(kernel, comm)

    # PyOP2 remembers its kernels for each communicator.
    meshes = [MESHES[cells](MPI.COMM_WORLD.Dup()) for _ in range(2)]
    monkeypatch.setattr(hook, "loopy_source", counted)
    ours = list(assembled(meshes[0]))
    assert not asked
    with fast_paths(False):
        theirs = list(assembled(meshes[1]))
    assert len(asked) >= len(theirs)
    for mine, other in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(mine, other, rtol=1e-12, atol=1e-13)


@pytest.mark.wide
def test_a_kernel_with_another_order_is_left_to_loopy():
    mesh = fd.UnitSquareMesh(2, 2, comm=MPI.COMM_SELF)
    field = fd.Function(fd.FunctionSpace(mesh, "DG", 1))
    statements = "f[i, 0] = 2 * t {dep=first}\n<float64> t = i + 1 {id=first}"
    fd.par_loop(("{[i]: 0 <= i < 3}", statements), fd.dx, {"f": (field, fd.WRITE)})
    assert (np.sort(field.dat.data_ro[field.cell_node_map().values]) == [2, 4, 6]).all()


@pytest.mark.parametrize("text", ["a // 2", "a % 2", "gamma(a)", "b", "table", "table[1]", "a[0]"])
def test_the_printer_refuses_what_it_does_not_know(text):
    with pytest.raises(UnknownCodeError):
        Printer({"a": (), "table": (2, 3)})(parse(text))
