"""Mixed Darcy flow from a narrow well, to a bar on the water that leaves through one side."""

import firedrake as fd
from firedrake import div, dot, ds, dx

import adaptive_convection as ac


def space(mesh):
    return fd.FunctionSpace(mesh, "RT", 2) * fd.FunctionSpace(mesh, "DG", 1)


def residual(w, v):
    flux, head = fd.split(w)
    flux_test, head_test = fd.split(v)
    x, y = fd.SpatialCoordinate(w)
    permeability = 1 / (1 + 9 * x**2)
    well = fd.exp(-((x - 0.7) ** 2 + (y - 0.4) ** 2) / 0.03**2) / (fd.pi * 0.03**2)
    darcy = dot(flux, flux_test) / permeability - head * div(flux_test)
    return (darcy + (div(flux) - well) * head_test) * dx(degree=8)


def walls(space):  # the head is zero on the two other sides
    return [fd.DirichletBC(space.sub(0), 0, (3, 4))]


def outflow(w):
    return fd.split(w)[0][0] * ds(2)


mesh = fd.UnitSquareMesh(4, 4)
result = ac.solve_adaptively(residual, space, mesh, conditions=walls, goal=outflow, tolerance=1e-7)
exact = (0.7 + 3 * 0.7**3 + 4.5 * 0.7 * 0.03**2) / 4
fd.PETSc.Sys.Print(f"outflow {result.best:.10f} ± {result.bar:.10f}; exact {exact:.10f}")
