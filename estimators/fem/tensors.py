"""What the estimators need of a diffusivity, which is a scalar or a symmetric matrix."""

import math

import ufl
from ufl.core.expr import Expr


def across(diffusivity: Expr, normal: Expr) -> Expr:
    """Return n·εn."""
    return ufl.dot(diffusivity * normal, normal) if diffusivity.ufl_shape else diffusivity


def mean_eigenvalue(diffusivity: Expr) -> Expr:
    shape = diffusivity.ufl_shape
    return ufl.tr(diffusivity) / shape[0] if shape else diffusivity


def eigenvalue_range(diffusivity: Expr) -> tuple[Expr, Expr]:
    """Return the least and the largest eigenvalue, in 3D by the formula of Smith (1961)."""
    mean, shape = mean_eigenvalue(diffusivity), diffusivity.ufl_shape
    if not shape or shape[0] == 1:
        return mean, mean
    rest = ufl.sym(diffusivity) / mean - ufl.Identity(shape[0])
    spread = ufl.sqrt(ufl.inner(rest, rest) / (2 if shape[0] == 2 else 6) + 1e-40)
    if shape[0] == 2:
        return mean * (1 - spread), mean * (1 + spread)
    angle = ufl.acos(ufl.max_value(ufl.min_value(ufl.det(rest / spread) / 2, 1), -1)) / 3
    least, most = (mean * (1 + 2 * spread * ufl.cos(angle + turn)) for turn in (math.tau / 3, 0))
    return least, most
