"""A space that is richer than a solution's own, and the ways between the two."""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from firedrake import FiniteElement, Function, FunctionSpace, MeshGeometry, assemble

from ..fem.calculus import Parameter
from ..fem.internals import Space, summed_at_nodes
from .fields import degree_of_field, joined, shaped
from .reals import is_real

Richer = Callable[[MeshGeometry], Space]

NONCONFORMING = "Crouzeix-Raviart"
ADVICE = "give `richer` a space that holds it, and whose elements can be interpolated"

# The pairs of an element and a richer one that have passed the trial, or need none.
_PROVEN: set[tuple[Any, Any]] = set()
_NESTED = ("Lagrange", "Discontinuous Lagrange", "Real")


class Enrichment:
    """The richer space has one degree more in each field, unless the user gives another.

    Crouzeix–Raviart elements lie in no richer conforming space. Their continuous functions do, so
    those stand in for them.

    Raises:
        ValueError: If a field does not lie in its richer space. Nothing has been solved by then.
    """

    def __init__(self, own: Space, richer: Richer | None = None) -> None:
        self.own = own
        self.mesh = next(iter(own)).mesh()
        self.is_nested = not any(map(is_nonconforming, own))
        if richer is None:
            self.space = joined(self.mesh, [_richer_element(field, len(own)) for field in own])
        else:
            self.space = richer(self.mesh)
        if not isinstance(self.space, Space) or len(self.space) != len(own):
            raise ValueError(f"`richer` must return a function space with {len(own)} field(s)")
        for field, rich in zip(own, self.space, strict=True):
            _require_richer(field, rich, is_given=richer is not None)

    def conforming(self, function: Function) -> Function:
        """Return a function of the own space, with any nonconforming field averaged at the nodes."""
        if self.is_nested:
            return function
        result = function.copy(deepcopy=True)
        for field in result.subfunctions:
            if is_nonconforming(field.function_space()):
                field.interpolate(_averaged(field))
        return result

    def lift(self, function: Function) -> Function:
        """Return a conforming function of the own space in the richer one."""
        lifted = Function(self.space)
        for part, field in zip(lifted.subfunctions, function.subfunctions, strict=True):
            _interpolate(field, part)
        return lifted

    def lower(self, function: Function) -> Function:
        """Return the conforming interpolant of a richer function, in the own space."""
        lowered = Function(self.own)
        for part, field in zip(lowered.subfunctions, function.subfunctions, strict=True):
            if is_nonconforming(part.function_space()):
                field = Function(continuous_part(part.function_space())).interpolate(field)
            _interpolate(field, part)
        return lowered


def is_nonconforming(field: Space) -> bool:
    return field.ufl_element().family() == NONCONFORMING


def continuous_part(field: Space) -> Space:
    """Return the continuous functions among those of a field."""
    return FunctionSpace(field.mesh(), _continuous(field, degree_of_field(field)))


def _continuous(field: Space, degree: int) -> Any:
    return shaped(FiniteElement("CG", field.mesh().ufl_cell(), degree), field.value_shape)


def _richer_element(field: Space, fields: int) -> Any:
    element = field.ufl_element()
    if is_real(field):
        return element
    if is_nonconforming(field):
        # Beside a discontinuous pressure, a continuous velocity is stable only with inner nodes.
        gain = field.mesh().topological_dimension if fields > 1 else 1
        return _continuous(field, degree_of_field(field) + gain)
    try:
        richer = element.reconstruct(degree=int(np.max(element.degree())) + 1)
        FunctionSpace(field.mesh(), richer)
    except (ValueError, TypeError, NotImplementedError, AssertionError):
        raise ValueError(f"the element {element} has no next degree; {ADVICE}") from None
    return richer


def _averaged(field: Function) -> Function:
    space = continuous_part(field.function_space())
    mean = summed_at_nodes(field, space)
    mean.dat.data[:] /= summed_at_nodes(Parameter(np.ones(field.ufl_shape)), space).dat.data_ro
    return mean


def _interpolate(source: Function, target: Function) -> None:
    if is_real(target.function_space()):
        target.dat.data_wo[:] = source.dat.data_ro
    else:
        target.interpolate(source)


def _require_richer(field: Space, rich: Space, is_given: bool) -> None:
    """Try the pair on a random function, unless it is known to work."""
    element = field.ufl_element()
    other = rich.ufl_element()
    if rich.mesh() is not field.mesh():
        raise ValueError("`richer` must build its space on the mesh that it is given")
    if (element, other) in _PROVEN or (not is_given and element.family() in _NESTED):
        return
    subject = f"the element {element}"
    if is_real(field) or is_real(rich):
        if element != other:
            raise ValueError(f"{subject} cannot be paired with {other}; a real field stays real")
        return
    inner = continuous_part(field) if is_nonconforming(field) else field
    if rich.value_shape != field.value_shape:
        raise ValueError(f"{subject} has another shape than the richer {other}")
    if not other.sobolev_space <= inner.ufl_element().sobolev_space:
        raise ValueError(f"{subject} is more continuous than the richer {other}")
    if rich.dim() <= inner.dim():
        raise ValueError(f"{other} is no richer than {subject}, so it would show no error")
    try:
        is_held = _survives_lifting(inner, rich)
    except (ValueError, TypeError, NotImplementedError, AttributeError):
        raise ValueError(f"{subject} and {other} cannot be interpolated into each other") from None
    if not is_held:
        raise ValueError(f"{subject} does not lie in {other}; {ADVICE}")
    _PROVEN.add((element, other))


def _survives_lifting(field: Space, rich: Space) -> bool:
    trial = Function(FunctionSpace(field.mesh(), field.ufl_element()))
    trial.dat.data_wo[:] = np.random.default_rng(0).random(trial.dat.data_ro.shape)
    lifted = Function(FunctionSpace(field.mesh(), rich.ufl_element())).interpolate(trial)
    back = Function(trial.function_space()).interpolate(lifted)
    gaps = ufl.inner(lifted - trial, lifted - trial) + ufl.inner(back - trial, back - trial)
    return bool(assemble(gaps * ufl.dx) <= 1e-16 * assemble(ufl.inner(trial, trial) * ufl.dx))
