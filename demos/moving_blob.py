"""Your own DG solver follows a blob round a vortex, on a mesh that coarsens behind it."""

import firedrake as fd
from firedrake import avg, dot, dS, dx, grad, jump

import estimators
from adaptive_convection import AdaptiveMesh

EPSILON, PENALTY, STEP = 1e-3, 40.0, 0.02


def pose(mesh):
    x, y = fd.SpatialCoordinate(mesh)
    flow = fd.curl(16 * x * (1 - x) * y * (1 - y)) / 2  # it crosses no wall
    problem = estimators.ConvectionDiffusion(velocity=flow, diffusivity=EPSILON, penalty=PENALTY)
    return problem, fd.exp(-200 * ((x - 0.5) ** 2 + (y - 0.25) ** 2))


def step(problem, old):
    """Backward Euler, with upwind and interior-penalty terms and insulating walls."""
    space, mesh, flow = old.function_space(), old.function_space().mesh(), problem.velocity
    u, v, n = fd.TrialFunction(space), fd.TestFunction(space), fd.FacetNormal(mesh)
    symmetric = dot(avg(grad(u)), jump(v, n)) + dot(avg(grad(v)), jump(u, n))
    facets = EPSILON * (PENALTY / avg(fd.FacetArea(mesh)) * jump(u) * jump(v) - symmetric)
    facets += jump(fd.max_value(dot(flow, n), 0) * u) * jump(v)
    cells = u / STEP * v + dot(EPSILON * grad(u) - flow * u, grad(v))
    fd.solve(cells * dx + facets * dS == old / STEP * v * dx, new := fd.Function(space))
    return new


adaptive, bound = AdaptiveMesh(fd.UnitSquareMesh(6, 6)), estimators.SpaceTimeBound()
marking = estimators.Marking("equidistribute", max_cells=600, degree=2)
for cycle in range(4):  # adapt to the initial field
    problem, blob = pose(adaptive.mesh)
    heat = fd.Function(fd.FunctionSpace(adaptive.mesh, "DG", 2)).interpolate(blob)
    if cycle < 3:
        adaptive = adaptive.adapt(marking.mark(estimators.Kelly(problem).estimate(heat).cells))
bound.start(problem, heat, blob)
start = fd.assemble(heat * dx)

for _ in range(20):
    old, adaptive = adaptive, adaptive.adapt(marking.mark(bound.spatial.cells))
    problem, previous = pose(adaptive.mesh)[0], adaptive.transfer(heat)
    heat = step(problem, previous)
    bound.add_step(problem, heat, previous, STEP, union=adaptive.union(old))
drift = abs(fd.assemble(heat * dx) / start - 1)
fd.PETSc.Sys.Print(f"heat drift {drift:.1e}, bound {bound.total:.4f} {bound.remark}")
