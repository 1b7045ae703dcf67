"""The ways in which ASPECT smooths a material property over the points of each cell."""

import numpy as np

from adaptive_convection.runtime.arrays import Floats

from .blocks import Sample, shapes
from .scheme import Scheme

MEANS = {
    "arithmetic average": lambda values: values.mean(axis=1),
    "harmonic average": lambda values: 1 / (1 / values).mean(axis=1),
    "geometric average": lambda values: np.exp(np.log(values).mean(axis=1)),
    "log average": lambda values: np.exp(np.log(values).mean(axis=1)),
    "pick largest": lambda values: values.max(axis=1),
}


def averaged(values: Floats, name: str, scheme: Scheme, sample: Sample | None = None) -> Floats:
    """Smooth (cell, point). ASPECT's pictures, which have no `sample`, show no projection."""
    operation = scheme.averaging
    if name == "viscosity":
        operation = operation.removesuffix(" only viscosity")
    if operation in MEANS:
        with np.errstate(divide="ignore"):
            return MEANS[operation](values)[:, None] + np.zeros_like(values)
    if operation != "project to Q1" or sample is None:
        return values
    basis = shapes(1, sample.reference)
    weighted = sample.weights[:, None] * basis.T
    corners = np.linalg.solve(weighted @ basis, weighted @ values[..., None])[..., 0]
    if name == "viscosity" and scheme.has_multigrid:
        return (corners @ basis.T).clip(values.min(), values.max())
    return corners.clip(values.min(axis=1)[:, None], values.max(axis=1)[:, None]) @ basis.T
