"""Exponential fitting: the weight ψ and the reaction δ that make the problem coercive.

    ψ = exp(−αη),   b = u − αε∇η,   X = α∇η·b − ∇·b,   L = δ + X/2,   δ ≥ max(0, −2X)

after Cox (2017), §4.2. δ is the physical reaction plus an artificial part, which enters the
weights and the norm but never the equation.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import ufl
from firedrake import Function, MeshGeometry
from ufl.core.expr import Expr

from ..fem.calculus import Parameter, Scalar, as_expression, divergence, gradient, magnitude
from ..fem.geometry import Floats, domain_extent, largest, smallest
from ..fem.sampling import Sampler
from ..fem.sides import one_sided
from ..fem.tensors import mean_eigenvalue
from ..problem import ConvectionDiffusion
from .potential import HelmholtzPotential
from .travel_time import TravelTime

LARGEST_EXPONENT = 150.0  # the weights hold up to the fourth power of ψ
TRAVEL_TIME = "travel-time"
SLACK = 1e-9  # for comparing quantities that agree but for round-off


@dataclass(frozen=True, eq=False, kw_only=True)
class Fitting:
    """The free choices of the fitting. Whatever is None is found automatically.

    Args:
        alpha: α in the weight ψ = exp(−αη).
        potential: η. By default it is solved for, from Δη = ∇·u. "travel-time" asks for the time
            since the flow entered, scaled to a largest value of 1.
        delta: The reaction δ. By default it is max(c, floor, −2X).
        floor: Keeps L from zero where ψ varies. By default it is ε/diam(Ω)².
        largest_exponent: Lowers α where an automatic η would take |αη| past this value.
        datum: The artificial reaction of a step acts on T − datum, such as degrees above 273 K.

    Example:
        >>> import estimators
        >>> unweighted = estimators.Fitting(alpha=0)
    """

    alpha: float = 1.0
    potential: Scalar | str | None = None
    delta: Scalar | None = None
    floor: float | None = None
    largest_exponent: float | None = None
    datum: float = 0.0

    def __post_init__(self) -> None:
        if not 0 <= self.alpha < np.inf:
            raise ValueError(f"alpha must be zero or positive, not {self.alpha}")
        if isinstance(self.potential, str) and self.potential != TRAVEL_TIME:
            raise ValueError(f"the only potential with a name is '{TRAVEL_TIME}'")
        for name in ("floor", "largest_exponent"):
            if (value := getattr(self, name)) is not None and not 0 < value < np.inf:
                raise ValueError(f"{name} must be positive, not {value}")


class FittedProblem:
    """The fitted fields of a problem on one mesh.

    `potential` (η), `weight` (ψ), `delta` and `coercivity` (L) are UFL expressions. Call `update`
    after the problem's coefficients change.

    Args:
        problem: The equation.
        mesh: The mesh.
        fitting: The choices of the exponential fitting. By default they are automatic.

    Example:
        >>> import firedrake as fd, estimators
        >>> mesh = fd.UnitSquareMesh(2, 2)
        >>> flow = fd.SpatialCoordinate(mesh)
        >>> problem = estimators.ConvectionDiffusion(velocity=flow, diffusivity=0.1)
        >>> fitting = estimators.Fitting(potential=fd.dot(flow, flow) / 2)
        >>> round(estimators.FittedProblem(problem, mesh, fitting).weight_ratio, 3)
        2.718
    """

    def __init__(
        self, problem: ConvectionDiffusion, mesh: MeshGeometry, fitting: Fitting | None = None
    ) -> None:
        self.problem, self.mesh, self.fitting = problem, mesh, fitting or Fitting()
        self.alpha, self._floor = Parameter(self.fitting.alpha), Parameter(0.0)
        self._compressible = Parameter(1.0)
        self._solved: HelmholtzPotential | TravelTime | None = None
        if self.fitting.potential is None:
            self._solved = HelmholtzPotential(self.problem.convection, self.mesh)
        elif isinstance(self.fitting.potential, str):
            self._solved = TravelTime(problem.convection, mesh)
        self.potential = (
            self._solved.function if self._solved else as_expression(self.fitting.potential)
        )

        slope = self.alpha * gradient(self.potential, mesh)
        self.drift = drift = problem.convection - problem.diffusivity * slope
        # What must not enter by a Neumann side: the flow whose term is integrated by parts.
        self.crossing_flow = problem.convection if isinstance(self._solved, TravelTime) else drift
        self.weight = ufl.exp(-self.alpha * self.potential)
        self.compression = ufl.dot(slope, drift) - self._drift_divergence(slope)
        least = ufl.max_value(problem.reaction, -2 * self.compression)
        given = self.fitting.delta
        self.delta = ufl.max_value(least, self._floor) if given is None else as_expression(given)
        self.coercivity = self.delta + self.compression / 2
        tensor, extremes = ufl.as_ufl(problem.diffusivity), {}
        if problem.is_anisotropic:
            extremes["largest_diffusivity"] = problem.diffusivities[1]
            extremes["skew"] = magnitude(ufl.skew(tensor))
        self._sampler = self._make_sampler(
            exponent=-self.alpha * self.potential,
            slope=magnitude(slope),
            compression=self.compression,
            delta=least if given is None else self.delta,
            reaction=problem.reaction,
            speed=magnitude(problem.convection),
            drift=magnitude(drift),
            diffusivity=problem.diffusivities[0],
            capacity=problem.capacity,
            **extremes,
        )
        self.samples: dict[str, Floats] = {}
        self.update()

    def update(self, same_flow: bool = False) -> None:
        """Follow the problem's present coefficients. With `same_flow`, η is not solved for again."""
        if self._solved is not None and not same_flow:
            self._compressible.assign(float(self._solved.solve()))
            if limit := self.fitting.largest_exponent:
                size = largest(self.mesh, abs(self._solved.function.dat.data_ro))
                self.alpha.assign(min(self.fitting.alpha, limit / size if size > 0 else np.inf))
        self.samples = {}  # so that the old and the new are never held together
        samples = self._sampler()
        self._check(samples)
        if self.fitting.delta is None:
            floor = self._needed_floor(samples)
            self._floor.assign(floor)
            samples["delta"] = np.maximum(samples["delta"], floor)
        samples["weight"] = np.exp(samples["exponent"])
        samples["coercivity"] = np.maximum(samples["delta"] + samples["compression"] / 2, 0)
        added = samples["delta"] - samples["reaction"]
        samples["artificial"] = np.where(abs(added) > SLACK * samples["delta"], added, 0.0)
        self.samples = samples
        if self.fitting.delta is not None:
            self._check_given_delta()

    @property
    def gronwall_rate(self) -> float:
        """The maximum of δ²/(ρL), counting only the artificial part of δ (Cox 2017, (4.6.6))."""
        added, coercivity = self.samples["artificial"], self.samples["coercivity"]
        return largest(self.mesh, ratio(added**2, coercivity * self.samples["capacity"]))

    @property
    def weight_ratio(self) -> float:
        """max ψ / min ψ."""
        weight = self.samples["weight"]
        return largest(self.mesh, weight) / smallest(self.mesh, weight)

    def _make_sampler(self, **fields: Expr) -> Callable[[], dict[str, Floats]]:
        return Sampler(self.mesh, **{name: one_sided(f, self.mesh) for name, f in fields.items()})

    def _drift_divergence(self, slope: Expr) -> Expr:
        """Return ∇·b. For a discrete η, whose second derivatives are poor, Δη = ∇·u stands in.

        A travel time needs none: Young's inequality bounds its term by half of the gradient's.
        """
        diffusivity = self.problem.diffusivity
        outflow = self._compressible * divergence(self.problem.convection)
        if isinstance(self._solved, TravelTime):
            return outflow
        laplacian = (
            self.alpha * outflow if isinstance(self.potential, Function) else divergence(slope)
        )
        if self.problem.is_anisotropic:
            stand_in = mean_eigenvalue(diffusivity) * (laplacian - divergence(slope))
            return outflow - divergence(diffusivity * slope) - stand_in
        return outflow - diffusivity * laplacian - ufl.dot(gradient(diffusivity, self.mesh), slope)

    def _needed_floor(self, samples: dict[str, Floats]) -> float:
        """The weights divide by min L wherever ψ varies, and the least δ lets L vanish with X."""
        if (
            largest(self.mesh, samples["slope"]) == 0
            or smallest(self.mesh, samples["compression"]) > 0
            or smallest(self.mesh, samples["reaction"]) > 0
        ):
            return 0.0
        diffusivity = smallest(self.mesh, samples["diffusivity"])
        return self.fitting.floor or diffusivity / float(np.square(domain_extent(self.mesh)).sum())

    def _check(self, samples: dict[str, Floats]) -> None:
        for name in ("diffusivity", "capacity"):
            if not smallest(self.mesh, samples[name]) > 0:
                raise ValueError(f"the {name} must be positive everywhere")
        if (
            "skew" in samples
            and largest(self.mesh, samples["skew"] / samples["diffusivity"]) > 1e-6
        ):
            raise ValueError("the diffusivity must be a symmetric matrix")
        if not np.isfinite(largest(self.mesh, samples["speed"])):
            raise ValueError("the velocity is not finite everywhere")
        exponent = largest(self.mesh, abs(samples["exponent"]))
        if exponent > LARGEST_EXPONENT:
            raise ValueError(
                f"the weight exp(-alpha * potential) is out of range: its exponent reaches "
                f"{exponent:.3g}. Choose a smaller alpha, near {float(self.alpha) / exponent:.1g}"
            )

    def _check_given_delta(self) -> None:
        samples = self.samples
        least = np.maximum(-2 * samples["compression"], 0)
        shortfall = largest(self.mesh, least - samples["delta"])
        if shortfall > SLACK * max(largest(self.mesh, least), largest(self.mesh, samples["speed"])):
            raise ValueError(
                f"delta must be at least max(0, -2X), and falls short by {shortfall:.3g}"
            )
        vanishes = (samples["coercivity"].min(axis=1) == 0) & (samples["slope"].max(axis=1) > 0)
        if largest(self.mesh, vanishes.astype(float)) > 0:
            raise ValueError(
                "the given delta lets L vanish where the weight varies; raise it a little"
            )


def ratio(numerator: Floats, denominator: Floats) -> Floats:
    """Divide, with 0/0 = 0 and x/0 = ∞: a term that is absent needs no control by L."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(numerator == 0, 0.0, numerator / denominator)
