"""Problems with exact solutions, one for each kind of element, as a user would write them."""

import firedrake as fd
import numpy as np
from firedrake import cos, curl, div, dot, dS, ds, dx, exp, grad, inner, jump, pi, sin

import adaptive_convection as ac


def hill(mesh):
    x, y = fd.SpatialCoordinate(mesh)
    return exp(x) * sin(pi * x) * sin(pi * y)


HILL = 2 * (1 + np.e) / (1 + np.pi**2)  # its integral


def fixed(space):
    return [fd.DirichletBC(space, 0, "on_boundary")]


def poisson(w, v):
    return (dot(grad(w), grad(v)) + div(grad(hill(w))) * v) * dx(degree=8)


def interior_penalty(w, v):
    n = fd.FacetNormal(w.function_space().mesh())
    stiffness = 40 / fd.CellDiameter(w.function_space().mesh())
    inside = fd.avg(stiffness) * jump(w) * jump(v)
    inside -= dot(fd.avg(grad(w)), jump(v, n)) + dot(fd.avg(grad(v)), jump(w, n))
    wall = stiffness * w * v - dot(grad(w), n) * v - dot(grad(v), n) * w
    return poisson(w, v) + inside * dS + wall * ds


def darcy(w, v):
    (flux, head), (flux_test, head_test) = fd.split(w), fd.split(v)
    source = -div(grad(hill(w)))
    form = dot(flux, flux_test) - head * div(flux_test) + (div(flux) - source) * head_test
    return form * dx(degree=8)


def swirl(mesh):
    x, y = fd.SpatialCoordinate(mesh)
    return fd.as_vector([exp(x) * sin(pi * y), y * sin(pi * x)])


def maxwell(w, v):
    source = curl(curl(swirl(w))) + swirl(w)
    return (curl(w) * curl(v) + inner(w - source, v)) * dx(degree=8)


def ripple(mesh):
    x, y = fd.SpatialCoordinate(mesh)
    return cos(pi * x) * cos(pi * y) + 2


def neumann(w, v):
    """A real multiplier holds the mean at 2."""
    (field, multiplier), (test, multiplier_test) = fd.split(w), fd.split(v)
    form = dot(grad(field), grad(test)) + (div(grad(ripple(w))) + multiplier) * test
    return (form + (field - 2) * multiplier_test) * dx(degree=8)


def eddy(mesh):
    x, y = fd.SpatialCoordinate(mesh)
    return curl(sin(pi * x) ** 2 * sin(pi * y) ** 2), x * y - 0.25


def stokes(w, v):
    (velocity, pressure), (test, pressure_test) = fd.split(w), fd.split(v)
    force = -div(grad(eddy(w)[0])) + grad(eddy(w)[1])
    form = inner(grad(velocity), grad(test)) - pressure * div(test) - pressure_test * div(velocity)
    return (form - dot(force, test)) * dx(degree=8)


def spaces(*fields):
    def space(mesh):
        made = [
            (fd.VectorFunctionSpace if more else fd.FunctionSpace)(mesh, family, degree)
            for family, degree, *more in fields
        ]
        return fd.MixedFunctionSpace(made) if len(made) > 1 else made[0]

    return space


SCALAR = {"goal": lambda w: w * dx, "exact": hill, "exact_goal": HILL}
MIXED = {
    "goal": lambda w: fd.split(w)[1] * dx,
    "exact": lambda mesh: (-grad(hill(mesh)), hill(mesh)),
    "exact_goal": HILL,
}
FLOW = {
    "conditions": lambda space: fixed(space.sub(0)),
    "regularisation": lambda trial, test: -1e-9 * trial[2] * test[2] * dx,
    "goal": lambda w: dot(fd.split(w)[0], fd.split(w)[0]) * dx,
    "exact": eddy,
    "exact_goal": 3 * np.pi**2 / 8,
}
CURLED = {
    "conditions": fixed,
    "goal": lambda w: (w[0] + w[1]) * dx,
    "exact": swirl,
    "exact_goal": (2 * np.e - 1) / np.pi,
}
FLOATING = {
    "goal": lambda w: fd.split(w)[0] ** 2 * dx,
    "exact": lambda mesh: (ripple(mesh), 0),
    "exact_goal": 4.25,
}
KINDS = {
    "CG": (poisson, spaces(("CG", 1)), SCALAR | {"conditions": fixed}),
    "CR": (poisson, spaces(("CR", 1)), SCALAR | {"conditions": fixed}),
    "DG": (interior_penalty, spaces(("DG", 1)), SCALAR),
    "RT": (darcy, spaces(("RT", 1), ("DG", 0)), MIXED),
    "BDM": (darcy, spaces(("BDM", 1), ("DG", 0)), MIXED),
    "N1curl": (maxwell, spaces(("N1curl", 1)), CURLED),
    "N2curl": (maxwell, spaces(("N2curl", 1)), CURLED),
    "Real": (neumann, spaces(("CG", 1), ("R", 0)), FLOATING),
    "CR Stokes": (stokes, spaces(("CR", 1, "vector"), ("DG", 0)), FLOW),
    "Taylor-Hood": (stokes, spaces(("CG", 2, "vector"), ("CG", 1)), FLOW),
}


def problem(kind, cells=4, **changes):
    residual, space, options = KINDS[kind]
    mesh = fd.UnitSquareMesh(cells, cells)
    return ac.Problem(residual, space, mesh, **(options | {"name": kind} | changes))


def adaptively(kind, cells=4, **options):
    residual, space, given = KINDS[kind]
    given = {key: value for key, value in given.items() if not key.startswith("exact")}
    mesh = fd.UnitSquareMesh(cells, cells)
    return ac.solve_adaptively(residual, space, mesh, **(given | options))


def solved(kind, cells):
    return adaptively(kind, cells, goal=None, indicator=nothing, max_cycles=0).solution


def nothing(solution):
    return fd.Function(fd.FunctionSpace(solution.subfunctions[0].function_space().mesh(), "DG", 0))
