"""The base of all estimators, built-in or a user's."""

from collections.abc import Callable

from firedrake import Function
from ufl.core.expr import Expr

from .estimate import Estimate
from .problem import ConvectionDiffusion

__all__ = ["Estimator"]


class Estimator:
    """Estimates the error of discrete solutions of one problem.

    A subclass writes `prepare`, which does the symbolic work once; calls with the same objects
    then only assemble, and see the current values of all functions and constants. It may write
    `estimate` instead, if it has no work to save.

    Args:
        problem: The equation that was solved.

    Example:
        >>> import firedrake as fd, estimators
        >>> mesh = fd.UnitSquareMesh(2, 2)
        >>> x, y = fd.SpatialCoordinate(mesh)
        >>> heat = fd.Function(fd.FunctionSpace(mesh, "DG", 1)).interpolate(x)
        >>> problem = estimators.ConvectionDiffusion(
        ...     velocity=(1, 0), diffusivity=1, source=1, dirichlet={1: 0, 2: 1}
        ... )
        >>> class Slope(estimators.Estimator):
        ...     def prepare(self, temperature, time_derivative):
        ...         terms = {"slope": [(temperature.dx(0) ** 2, fd.dx)]}
        ...         integrals = estimators.CellIntegrals(mesh, terms, degree=0)
        ...         return lambda: estimators.Estimate.from_terms(mesh, integrals())
        >>> round(Slope(problem).estimate(heat).total, 12)
        1.0
    """

    def __init__(self, problem: ConvectionDiffusion) -> None:
        self.problem = problem
        self._prepared: tuple[Function, Expr | None, Callable[[], Estimate]] | None = None

    def estimate(self, temperature: Function, time_derivative: Expr | None = None) -> Estimate:
        """Estimate the error of a steady solution, or the spatial error of a time step.

        For a step, pass the scheme's difference quotient, such as `(new - old) / step`.
        """
        known = self._prepared
        if known is None or known[0] is not temperature or known[1] is not time_derivative:
            self.problem.check(temperature)
            known = temperature, time_derivative, self.prepare(temperature, time_derivative)
            self._prepared = known
        return known[2]()

    def prepare(
        self, temperature: Function, time_derivative: Expr | None
    ) -> Callable[[], Estimate]:
        """Return a function that evaluates the estimate."""
        raise NotImplementedError(f"{type(self).__name__} must define prepare() or estimate()")
