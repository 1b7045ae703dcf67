"""Maxwell's equations on an L-shape, whose field is infinite at the inner corner."""

import firedrake as fd
from firedrake import curl, dx, inner

import adaptive_convection as ac

square = fd.RectangleMesh(4, 4, 1, 1, originX=-1, originY=-1)
x, y = fd.SpatialCoordinate(square)
kept = fd.Function(fd.FunctionSpace(square, "DG", 0))
kept.interpolate(fd.conditional(fd.And(x > 0, y < 0), 0, 1))
l_shape = fd.Submesh(fd.RelabeledMesh(square, [kept], [1]), 2, 1)


def exact(mesh):  # the gradient of r^(2/3) sin(2θ/3)
    x, y = fd.SpatialCoordinate(mesh)
    angle = fd.atan2(-x - y, y - x) + 3 * fd.pi / 4
    return 2 / 3 * (x**2 + y**2) ** (-1 / 6) * fd.as_vector([-fd.sin(angle / 3), fd.cos(angle / 3)])


def residual(field, test):  # of curl curl E − E = −exact
    return (curl(field) * curl(test) - inner(field - exact(field), test)) * dx(degree=8)


result = ac.solve_adaptively(
    residual,
    lambda mesh: fd.FunctionSpace(mesh, "N1curl", 1),
    l_shape,
    conditions=lambda space: [fd.DirichletBC(space, exact(space.mesh()), "on_boundary")],
    goal=lambda field: inner(field, field) * dx,
    tolerance=5e-3,
)
fd.PETSc.Sys.Print(f"energy {result.best:.6f} ± {result.bar:.6f}; exact 1.836227")
