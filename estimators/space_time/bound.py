"""The space-time error bound of backward Euler (Cox 2017, Theorem 4.19), and its like for BDF2.

    max‖e‖²_ψ + ∫‖e‖²_E ≲ exp(∫max δ²/L) · (‖e(0)‖²_ψ + S1 + S2 + S3 + S4 + T1 + T2)

`docs/estimator.md` gives each term, and where this departs from the thesis.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import ufl
from firedrake import Function, MeshGeometry
from ufl.core.expr import Expr

from ..checks.faults import Fault, not_guaranteed
from ..estimate import INDICATOR, UP_TO_A_CONSTANT, CellIntegrals, Estimate
from ..fem.calculus import Scalar, as_expression
from ..fem.geometry import Floats, largest
from ..fitting.fitted import Fitting
from ..problem import ConvectionDiffusion, degree_of
from ..resolution.search import FeatureSearch
from .levels import Level, Snapshot
from .step_terms import StepTerms

TERMS = ("initial", "s1", "s2", "s3", "s4", "t1", "t2")
GAUSS = ((0.5 - 0.15**0.5, 5 / 18), (0.5, 4 / 9), (0.5 + 0.15**0.5, 5 / 18))  # on [0, 1]


class Union(NamedTuple):
    """A mesh that refines both meshes of a step, with exact embeddings of their DG functions.

    `adaptive_convection.AdaptiveMesh.union` makes one for you.

    Args:
        mesh: The common refinement.
        from_old: Takes a DG function of the earlier mesh onto it.
        from_new: Takes a DG function of the later mesh onto it.

    Example:
        >>> import firedrake as fd, estimators
        >>> mesh = fd.UnitSquareMesh(2, 2)
        >>> unchanged = estimators.Union(mesh, lambda old: old, lambda new: new)
    """

    mesh: MeshGeometry
    from_old: Callable[[Function], Function]
    from_new: Callable[[Function], Function]


class SpaceTimeBound:
    """Accumulates the bound through a run: call `start`, then `add_step` after every step.

    It holds up to a constant while `is_bound` is true. Otherwise `remark` says which hypothesis failed.

    Args:
        time: The time at which the run starts.
        scheme: The time scheme, "backward-euler" or "bdf2".

    Attributes:
        squares: The square of each term so far, by its name.
        log_gronwall: The logarithm of the Gronwall factor.
        temporal: √((T1 + T2)/Δt) of the latest step, which compares with its spatial estimate.
        spatial: That `Estimate`.

    Example:
        >>> import firedrake as fd, estimators
        >>> mesh = fd.UnitSquareMesh(2, 2)
        >>> x, y = fd.SpatialCoordinate(mesh)
        >>> heat = fd.Function(fd.FunctionSpace(mesh, "DG", 1)).interpolate(x)
        >>> problem = estimators.ConvectionDiffusion(
        ...     velocity=(1, 0), diffusivity=1, source=1, dirichlet={1: 0, 2: 1}
        ... )
        >>> bound = estimators.SpaceTimeBound()
        >>> bound.start(problem, heat, initial=x)
        >>> bound.add_step(problem, heat, previous=heat, step=0.1)  # nothing changes
        >>> bound.time, bound.total < 1e-10
        (0.1, True)
    """

    def __init__(self, time: float = 0.0, scheme: str = "backward-euler") -> None:
        if scheme not in ("backward-euler", "bdf2"):
            raise ValueError(f"the space-time bound is for backward Euler and BDF2, not {scheme!r}")
        self.time, self._is_bent = time, scheme == "bdf2"
        self.squares = dict.fromkeys(TERMS, 0.0)
        self.log_gronwall = 0.0  # the factor itself soon overflows
        self.temporal = 0.0
        self.spatial: Estimate | None = None
        self._faults: set[Fault] = set()  # of all steps so far
        self._level: Level | None = None
        self._last: Snapshot | None = None
        self._terms: StepTerms | None = None

    @property
    def is_bound(self) -> bool:
        """Whether every hypothesis has held at every step so far."""
        return self._last is not None and not self._faults and math.isfinite(self.total)

    @property
    def guarantee(self) -> str:
        """As for an `Estimate`: "up-to-a-constant" or "indicator"."""
        return UP_TO_A_CONSTANT if self.is_bound else INDICATOR

    @property
    def remark(self) -> str:
        """The hypotheses that failed, if any."""
        return not_guaranteed(fault for fault in Fault if fault in self._faults)

    @property
    def total(self) -> float:
        """The root of the sum of the terms, without the Gronwall factor."""
        return math.sqrt(sum(self.squares.values()))

    @property
    def log_bound(self) -> float:
        """The logarithm of the bound on (max‖e‖²_ψ + ∫‖e‖²_E)^½."""
        return math.log(max(self.total, 1e-300)) + self.log_gronwall / 2

    def start(
        self,
        problem: ConvectionDiffusion,
        temperature: Function,
        initial: Scalar,
        fitting: Fitting | None = None,
    ) -> None:
        """Begin from `temperature`, the discrete form of the exact `initial` field."""
        level = self._level_of(problem, temperature, fitting)
        level.use_semidiscrete_rate()
        self._last = self._take(level)
        error = problem.capacity * level.fitted.weight * (temperature - as_expression(initial)) ** 2
        degree = 2 * degree_of(temperature) + 8
        cells = CellIntegrals(level.mesh, {"error": [(error, ufl.dx)]}, degree)()["error"]
        unseen = self._missed(level, as_expression(initial), degree)
        seen, hidden = (level.mesh.comm.allreduce(float(part.sum())) for part in (cells, unseen))
        self.squares["initial"] = seen + hidden

    def add_step(
        self,
        problem: ConvectionDiffusion,
        temperature: Function,
        previous: Function,
        step: float,
        set_time: Callable[[float], None] | None = None,
        fitting: Fitting | None = None,
        union: Union | None = None,
        rate: Expr | None = None,
    ) -> None:
        """Add the step from `previous`, projected onto the present mesh, to `temperature`.

        The problem's coefficients must hold the values that the step used. If they depend on time,
        `set_time(t)` must give them their true values at t; it is last called with the step's end.
        If the mesh has changed since the last call, give the `union` of the two. Under BDF2, give the
        `rate`: the scheme's difference quotient for T_t.
        """
        if self._last is None:
            raise ValueError("call start() before add_step()")
        if not step > 0:
            raise ValueError(f"the step must be positive, not {step}")
        if (rate is None) == self._is_bent:
            raise ValueError("give the rate under the scheme 'bdf2', and only then")
        old, level = self._last, self._level_of(problem, temperature, fitting)
        if union is None and old.values.function_space().mesh() is not level.mesh:
            raise ValueError("the mesh has changed, so the union of the two meshes is needed")
        level.use_rates((temperature.dat.data_ro - previous.dat.data_ro) / step, rate)
        new = self._take(level)

        terms = (
            self._terms if union is None and self._terms else StepTerms(level, union and union.mesh)
        )
        self._terms = terms if union is None else None
        from_old, from_new = union[1:] if union else (_same, _same)
        terms.set_ends(from_old(old.values), from_new(new.values), step)
        in_time, material = np.zeros(2), level.material()
        for fraction, weight in GAUSS:
            if set_time is not None:
                set_time(self.time + fraction * step)
                if largest(level.mesh, abs(level.material() / material - 1)) > 1e-12:
                    self._faults.add(Fault.CHANGING_MATERIAL)
            in_time += weight * terms.in_time(fraction, from_new(level.data()))
        if set_time is not None:
            self._search_step(level, set_time, step)
            set_time(self.time + step)
        self.time += step

        *in_space, bulge = terms.in_space()
        parts = [old.spatial + new.spatial, *in_space, *in_time]
        for name, part in zip(("s1", "s2", "s4", "t1", "t2"), parts, strict=True):
            self.squares[name] += step * float(part)
        self.squares["s3"] = max(self.squares["s3"], float(bulge))
        self.temporal = math.sqrt(in_time.sum())
        growth = max(largest(terms.mesh, terms.weight_growth()), 0.0)
        self.log_gronwall += step * max(old.gronwall_rate, new.gronwall_rate) + growth
        self._last = new

    def state(self) -> tuple[dict[str, float], Function]:
        """Return what `restore` needs: numbers, and a DG function on the latest mesh."""
        if self._last is None:
            raise ValueError("call start() before state()")
        numbers = {"time": self.time, "log_gronwall": self.log_gronwall, "temporal": self.temporal}
        numbers |= {"spatial": self._last.spatial, "gronwall_rate": self._last.gronwall_rate}
        numbers |= {f"fault_{fault.name.lower()}": float(fault in self._faults) for fault in Fault}
        return self.squares | numbers, self._last.values

    def restore(self, numbers: dict[str, float], values: Function) -> None:
        """Go on from what `state` returned, as after a checkpoint."""
        self.squares = {name: numbers[name] for name in TERMS}
        self.time, self.temporal = numbers["time"], numbers["temporal"]
        self.log_gronwall, self.spatial = numbers["log_gronwall"], None
        self._last = Snapshot(values, numbers["spatial"], numbers["gronwall_rate"])
        self._faults = {fault for fault in Fault if numbers.get(f"fault_{fault.name.lower()}")}
        if not any(name.startswith("fault_") for name in numbers):
            self._faults = {Fault.UNCHECKED_PAST}

    def _level_of(
        self, problem: ConvectionDiffusion, temperature: Function, fitting: Fitting | None
    ) -> Level:
        level = self._level
        if level is None or not level.is_of(problem, temperature, fitting):
            self._level, self._terms = Level(problem, temperature, fitting, self._is_bent), None
            return self._level
        level.fitted.update()
        return level

    def _search_step(self, level: Level, set_time: Callable[[float], None], step: float) -> None:
        fractions = (0.0, *(place for place, _ in GAUSS), 1.0)
        try:
            if level.pulses.finds_pulse(set_time, [self.time + each * step for each in fractions]):
                self._faults.add(Fault.SKIPPED_PULSE)
        except NotImplementedError:
            self._faults.add(Fault.UNSEARCHED)

    def _missed(self, level: Level, initial: Expr, degree: int) -> Floats:
        """Return the part of the initial error that lies between the quadrature points."""
        samples = level.fitted.samples
        try:
            missed = FeatureSearch(initial, level.mesh, degree)()
        except NotImplementedError:
            missed = None
            self._faults.add(Fault.UNSEARCHED)
        weight = (samples["capacity"] * samples["weight"]).max(axis=1)
        return weight * (missed.square if missed else 0.0)

    def _take(self, level: Level) -> Snapshot:
        self.spatial = level.residual.estimate()
        self._faults.update(level.faults(self.spatial.total))
        self.squares["s3"] = max(self.squares["s3"], level.nonconformity())
        return Snapshot(level.snapshot(), self.spatial.total**2, level.fitted.gronwall_rate)


def _same(function: Function) -> Function:
    return function
