"""Move a function of any supported space from one grid to another."""

from collections.abc import Callable
from functools import cached_property

from firedrake import (
    FiniteElement,
    Function,
    FunctionSpace,
    MixedElement,
    MixedFunctionSpace,
    TensorElement,
    VectorElement,
)

from estimators.fem import Space
from estimators.forms import degree_of_field, shaped

from ...runtime.errors import InputError
from ...runtime.internals import fiat_element
from ..transfer import Transfer
from .grids import InheritingGrid
from .moments import move_moments

Rule = Callable[[Transfer, Function, Function], object]


class FunctionTransfer:
    """Chooses the rule that suits each part of a function's space."""

    def __init__(self, source: InheritingGrid, target: InheritingGrid) -> None:
        self._source, self._target = source, target

    def __call__(self, old: Function) -> Function:
        if not isinstance(old, Function):
            raise TypeError(f"only a Firedrake Function can be moved, not {type(old).__name__}")
        spaces = [part.function_space() for part in old.subfunctions]
        self._require_source(spaces, old.name())
        rules = [_rule(space) for space in spaces]
        spaces = [FunctionSpace(self._target.mesh, s.ufl_element(), name=s.name) for s in spaces]
        if type(old.ufl_element()) is MixedElement:
            spaces = [MixedFunctionSpace(spaces, name=old.function_space().name)]
        new = Function(spaces[0], name=old.name())
        for rule, before, after in zip(rules, old.subfunctions, new.subfunctions, strict=True):
            after.rename(before.name(), before.label())
            if rule is None or self._source is self._target:
                after.dat.data_wo[:] = before.dat.data_ro
            else:
                rule(self._transfer, before, after)
        return new

    @cached_property
    def _transfer(self) -> Transfer:
        return Transfer(self._source, self._target)

    def _require_source(self, spaces: list[Space], name: str) -> None:
        for mesh in (space.mesh() for space in spaces):
            if mesh is not self._source.mesh:
                where = "the new mesh already" if mesh is self._target.mesh else "another mesh"
                raise InputError(
                    f"the function {name!r} lives on {where}; "
                    "after new = old.adapt(marks), new.transfer takes functions on old.mesh"
                )
        self._source.require_unmoved()
        self._target.require_unmoved()


def _move_values(transfer: Transfer, old: Function, new: Function) -> None:
    """Interpolate at evenly spaced points, on which neighbours agree, so the result is continuous."""
    polynomials, rows = transfer.source.polynomials(old.function_space()), transfer.source.read(old)
    rows = transfer.carry(rows, polynomials.to_child, polynomials.to_parent_points)
    transfer.target.write(new, rows)


_RULES: dict[str, Rule | None] = {
    "Real": None,  # it does not depend on the mesh
    "Discontinuous Lagrange": Transfer.__call__,
    "Discontinuous Taylor": Transfer.__call__,
    "Lagrange": _move_values,
    "Bernstein": _move_values,
    "Raviart-Thomas": move_moments,
    "Brezzi-Douglas-Marini": move_moments,
    "Nedelec 1st kind H(curl)": move_moments,
    "Nedelec 2nd kind H(curl)": move_moments,
}


def moved_field(transfer: Callable[[Function], Function], field: Function) -> Function:
    """Move one field of any element. One without a rule arrives as a discontinuous function."""
    space = field.function_space()
    if _obstacle(space):
        element = FiniteElement("DG", space.mesh().ufl_cell(), degree_of_field(space))
        broken = FunctionSpace(space.mesh(), shaped(element, space.value_shape))
        field = Function(broken).interpolate(field)
    return transfer(field)


def _rule(space: Space) -> Rule | None:
    if kind := _obstacle(space):
        raise InputError(
            f"AdaptiveMesh cannot move a function of {kind}; interpolate it first into a space "
            "that it can move: DG, CG, RT, BDM, N1curl, N2curl or Real"
        )
    return _RULES[space.ufl_element().family()]


def _obstacle(space: Space) -> str:
    """Name what keeps a field from being moved, if anything does."""
    element = space.ufl_element()
    if isinstance(element, VectorElement | TensorElement):
        element = element.sub_elements[0]
    if space.boundary_set:
        return "a RestrictedFunctionSpace"
    if type(element) is not FiniteElement:
        return f"the {type(element).__name__} {element}"
    if element.family() not in _RULES:
        return f"the {element.family()} element"
    if element.family() != "Real" and fiat_element(space).is_macroelement():
        return f"the macroelement variant {element.variant()!r}"
    return ""
