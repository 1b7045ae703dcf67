"""What a user's indicator, measure or callback sees of a simulation."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from firedrake import Function, MeshGeometry
from ufl.core.expr import Expr

import estimators
from estimators.fem import Space, bound_interpolation

from ..runtime.errors import listed, quoted, suggestion


class Solution:
    """The fields on one mesh. Each new mesh has a new one, and you never make one yourself.

    Attributes:
        mesh: The Firedrake mesh.
        sides: The boundary id of each side by its name, for use in `ds`.
        fields: Firedrake Functions under "temperature", "velocity", "pressure" and the name of each
            composition. They follow the simulation for as long as the mesh stays. Only read them.
        problem: The energy equation, as an `estimators.ConvectionDiffusion`.

    Example:
        >>> import firedrake as fd, adaptive_convection as ac
        >>> solution = ac.Simulation.from_case("plume", {"adapt.max_cells": 400}).solution
        >>> top = fd.ds(solution.sides["top"])
        >>> round(float(fd.assemble(solution.expression("x") * top)), 6)
        0.5
    """

    mesh: MeshGeometry
    sides: Mapping[str, int]
    fields: "Fields"
    problem: estimators.ConvectionDiffusion

    @property
    def time(self) -> float:
        """The model's time."""
        raise NotImplementedError

    @property
    def time_derivative(self) -> Function | None:
        """The temperature's rate of change in the latest step, or None in a steady run."""
        raise NotImplementedError

    def stokes(self) -> tuple[estimators.Stokes, Expr, Expr | None]:
        """Return the flow's equations, with the velocity and the pressure that solve them."""
        raise NotImplementedError

    def steady_forms(self) -> Any:
        """Return the discrete equations of a steady run, as `estimators.Goal` and others take them.

        The result has the methods `solution()`, `residual(w, v)`, `conditions(space)` and
        `regularisation(trial, test)`. Its `unknowns` name the fields of w.
        """
        raise NotImplementedError

    def variables(self) -> dict[str, Expr]:
        """Return UFL for each name that `expression` knows."""
        raise NotImplementedError

    def expression(self, value: Any) -> Expr:
        """Return UFL for a number, a formula, or a function whose arguments name variables.

        The variables are position, time, T, the compositions, ux, uy, uz, p, strain_rate and
        viscosity.
        """
        raise NotImplementedError


class Fields(Mapping[str, Function]):
    """The fields by name. Those that are derived are made on first use, and then kept current."""

    def __init__(
        self, own: dict[str, Function], derived: Mapping[str, tuple[Expr, Callable[[], Space]]]
    ) -> None:
        self._known = dict(own)
        self._derived = derived
        self._names = [*list(own)[:1], *derived, *list(own)[1:]]
        self._updates: list[Callable[[], Function]] = []

    def refresh(self) -> None:
        for update in self._updates:
            update()

    def __getitem__(self, name: str) -> Function:
        if name not in self._names:
            raise KeyError(
                f"there is no field {quoted(name)}; {suggestion(str(name), self._names)}"
            )
        if name not in self._known:
            expression, space = self._derived[name]
            self._updates.append(bound_interpolation(expression, Function(space(), name=name)))
            self._known[name] = self._updates[-1]()
        return self._known[name]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return f"<the fields {listed(self._names)}>"
