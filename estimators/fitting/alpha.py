"""The choice of α, which Cox (2017, §4.7) leaves open."""

from dataclasses import replace

import numpy as np
from firedrake import MeshGeometry

from ..fem.geometry import largest, smallest
from ..problem import ConvectionDiffusion
from .fitted import LARGEST_EXPONENT, FittedProblem, Fitting


def best_fitting(
    problem: ConvectionDiffusion,
    mesh: MeshGeometry,
    max_weight_ratio: float,
    fitting: Fitting | None = None,
) -> Fitting:
    """Return the fitting whose α gives the least Gronwall rate with max ψ/min ψ within a limit.

    Of equally good values the smallest is taken, since it distorts the norm least.

    Args:
        problem: The equation.
        mesh: The mesh.
        max_weight_ratio: The largest max ψ/min ψ that you accept.
        fitting: The other choices, which are kept.

    Example:
        >>> import firedrake as fd, estimators
        >>> mesh = fd.UnitSquareMesh(2, 2)
        >>> flow = fd.SpatialCoordinate(mesh)
        >>> problem = estimators.ConvectionDiffusion(velocity=flow, diffusivity=0.1)
        >>> given = estimators.Fitting(potential=fd.dot(flow, flow) / 2)
        >>> best = estimators.best_fitting(problem, mesh, 10, given)
        >>> estimators.FittedProblem(problem, mesh, best).weight_ratio <= 10
        True
    """
    from scipy.optimize import minimize_scalar  # slow to import

    if not max_weight_ratio > 1:
        raise ValueError(f"max_weight_ratio must exceed 1, not {max_weight_ratio}")
    fitting = fitting or Fitting()
    if fitting.delta is not None:
        raise ValueError("alpha can be chosen only if delta is automatic")
    fitted = FittedProblem(problem, mesh, replace(fitting, alpha=1e-100))
    potential = fitted.samples["exponent"] / 1e-100
    spread = largest(mesh, potential) - smallest(mesh, potential)
    if spread == 0:
        return fitting
    limit = min(np.log(max_weight_ratio) / spread, LARGEST_EXPONENT / largest(mesh, abs(potential)))

    def rate(alpha: float) -> float:
        fitted.alpha.assign(alpha)
        fitted.update(same_flow=True)
        return fitted.gronwall_rate

    # The rate is a maximum of quadratics in α: scan it, then polish the best bracket.
    alphas = np.linspace(0, limit * (1 - 1e-12), 25)
    rates = np.array([rate(alpha) for alpha in alphas])
    best = int(np.argmax(rates <= rates.min() * (1 + 1e-9)))
    bracket = alphas[max(best - 1, 0)], alphas[min(best + 1, len(alphas) - 1)]
    polished = minimize_scalar(
        rate, bounds=bracket, method="bounded", options={"xatol": 1e-6 * limit}
    )
    improved = polished.fun < rates[best] * (1 - 1e-9)
    return replace(fitting, alpha=float(polished.x if improved else alphas[best]))
