"""Estimate and refine in plain Firedrake, with nothing of ours but `estimators`.

mpiexec -n 2 python demos/estimators_alone.py
"""

import firedrake as fd
from firedrake import avg, dot, dS, ds, dx, grad, jump

import estimators

EPSILON, PENALTY = 0.02, 40.0


def layer(s):
    return (fd.exp((s - 1) / EPSILON) - 1) / (fd.exp(-1 / EPSILON) - 1) + s - 1


def solve(mesh, velocity, source):
    """Interior-penalty upwind DG of degree 2, with zero on the boundary."""
    space = fd.FunctionSpace(mesh, "DG", 2)
    u, v, n = fd.TrialFunction(space), fd.TestFunction(space), fd.FacetNormal(mesh)
    stiffness, inflow = PENALTY / fd.FacetArea(mesh), fd.max_value(-dot(velocity, n), 0)
    inner = (
        avg(stiffness) * jump(u) * jump(v)
        - dot(avg(grad(u)), jump(v, n))
        - dot(avg(grad(v)), jump(u, n))
    )
    outer = stiffness * u * v - dot(grad(u), n) * v - dot(grad(v), n) * u
    diffusion = EPSILON * (dot(grad(u), grad(v)) * dx + inner * dS + outer * ds)
    convection = (
        dot(velocity, grad(u)) * v * dx + jump(u) * jump(inflow * v) * dS + inflow * u * v * ds
    )
    temperature = fd.Function(space)
    fd.solve(diffusion + convection == source * v * dx(degree=10), temperature)
    return temperature


mesh = fd.UnitSquareMesh(8, 8)
for _ in range(6):
    x, y = fd.SpatialCoordinate(mesh)
    velocity, source = fd.Constant((1, 1)), layer(x) + layer(y)
    temperature = solve(mesh, velocity, source)

    problem = estimators.ConvectionDiffusion(
        velocity=velocity,
        diffusivity=EPSILON,
        source=source,
        dirichlet={"on_boundary": 0},
        penalty=PENALTY,
    )
    estimate = estimators.Residual(problem).estimate(temperature)
    error = estimators.weighted_error(problem, temperature, layer(x) * layer(y))
    unknowns = temperature.function_space().dim()
    fd.PETSc.Sys.Print(
        f"{unknowns:6d} unknowns: estimate {estimate.total:.3e}, error {error.total:.3e}"
    )
    mesh = mesh.refine_marked_elements(
        estimators.Marking("dorfler", 0.7).mark(estimate.cells).refine
    )
