"""Python functions that return UFL, as coefficients.

Each is called once with placeholders. If what comes back is plain arithmetic, it becomes a formula
like any other, with the same kernels. Otherwise the function is called again on each mesh.
"""

from collections.abc import Callable, Mapping, Set
from functools import cache
from typing import Any

import numpy as np
import ufl
import ufl.classes as nodes
from firedrake import Constant, FiniteElement, VectorElement
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals

from .coefficients import Coefficient, Formula, argument_names
from .language import Expression, apply, balanced
from .operations import NAMES, shielded

ADVICE = "a function must build UFL, with exp, conditional and the like from Firedrake"


class PythonFunction(Coefficient):
    """A function that holds a `Constant`, a derivative or anything else that no formula has.

    A `Constant` may change at any time, so the function then counts as depending on the time.
    """

    def __init__(
        self, function: Callable[..., Any], component: int | None, translation: "_Translation"
    ) -> None:
        self._function = function
        self._component = component
        self._names = argument_names(function)
        self._tree = translation.tree
        self._leaves = translation.leaves
        self._constants = translation.constants
        self.variables = frozenset(self._names).union(["t"] if self._constants else [])

    def ufl(self, values: Mapping[str, Any]) -> Expr:
        result = as_ufl(self._function(*(values[name] for name in self._names)))
        return shielded(result if self._component is None else result[self._component])

    def at(self, values: Mapping[str, Any]) -> Any:
        if not self._has_points:
            return super().at(values)
        return self._tree.evaluate({**values, **{n: _value(v) for n, v in self._leaves.items()}})

    def can_sample(self, known: Set[str]) -> bool:
        return self._has_points and self.variables <= known

    def describe(self) -> str:
        return str(self._tree)

    def settings_now(self) -> tuple:
        return tuple(constant.values().tobytes() for constant in self._constants)

    @property
    def source(self) -> str:
        return getattr(self._function, "__name__", type(self._function).__name__)

    @property
    def takes_time(self) -> bool:
        """Whether t is among the function's arguments."""
        return "t" in self._names

    @property
    def tree(self) -> Expression:
        """The formula with each `Constant` at its present value. Other leaves stay as variables."""
        values = {name: _value(leaf) for name, leaf in self._leaves.items()}
        numbers = {name: Expression(value) for name, value in values.items() if value is not None}
        return self._tree.substituted(numbers)

    @property
    def _has_points(self) -> bool:
        return all(_value(leaf) is not None for leaf in self._leaves.values())


def from_function(function: Callable[..., Any]) -> Coefficient | list[Coefficient]:
    """Return the coefficient that a function gives, or one for each component of a vector."""
    result, placeholders = _traced(function)

    def coefficient(scalar: Expr, component: int | None) -> Coefficient:
        translation = _Translation(scalar, placeholders)
        if translation.leaves:
            return PythonFunction(function, component, translation)
        tree = translation.tree
        return Formula.of(str(tree) if tree.number is None else tree.number, tree)

    if len(result.ufl_shape) > 1:
        raise ValueError("the function returns a tensor")
    if result.ufl_shape:
        return [coefficient(result[index], index) for index in range(result.ufl_shape[0])]
    return coefficient(result, None)


def as_ufl(value: Any) -> Expr:
    """Also take a list for a vector, and a comparison for 1 or 0."""
    if isinstance(value, list | tuple | np.ndarray):
        return ufl.as_vector([as_ufl(part) for part in value])
    return (
        ufl.conditional(value, 1.0, 0.0)
        if isinstance(value, nodes.Condition)
        else ufl.as_ufl(value)
    )


class _Placeholder(ufl.Coefficient):
    def evaluate(self, *_: Any, **__: Any) -> None:
        """Asked for a number, as by `math.exp`, UFL's own coefficient recurses without end."""
        raise ValueError("a field is not one number")


def _traced(function: Callable[..., Any]) -> tuple[Expr, dict[Expr, str]]:
    names = argument_names(function)
    failure = ""
    for dimension in (2, 3):  # a function that takes gradients may work in only one of them
        placeholders = {_Placeholder(_space(dimension)): name for name in names}
        try:
            return as_ufl(function(*placeholders)), placeholders
        except Exception as error:  # a user's function can fail in any way
            failure = failure or f"{type(error).__name__}: {error}"
    raise ValueError(f"the function failed ({failure}); {ADVICE}, or be wrapped in Tabulated")


@cache
def _space(dimension: int) -> ufl.FunctionSpace:
    cell = ufl.triangle if dimension == 2 else ufl.tetrahedron
    return ufl.FunctionSpace(ufl.Mesh(VectorElement("CG", cell, 1)), FiniteElement("CG", cell, 2))


def _value(leaf: Expr) -> float | None:
    """Return the present value of a `Constant`, or of a component of one."""
    constant, *index = leaf.ufl_operands if isinstance(leaf, nodes.Indexed) else (leaf,)
    if not isinstance(constant, Constant):
        return None
    return float(constant.values().reshape(constant.ufl_shape)[tuple(map(int, *index or [()]))])


class _Translation:
    """UFL as a formula. `leaves` are the parts that the formula language cannot say, by name."""

    def __init__(self, scalar: Expr, placeholders: Mapping[Expr, str]) -> None:
        terminals = list(traverse_unique_terminals(scalar))
        for terminal in terminals:
            if terminal not in placeholders and isinstance(
                terminal, nodes.FormArgument | nodes.GeometricQuantity
            ):
                raise ValueError(
                    "it uses a Function or the coordinates of one mesh, but the mesh changes; "
                    "write a function whose arguments are the variables, such as x and T"
                )
        self.constants = [terminal for terminal in terminals if isinstance(terminal, Constant)]
        self.leaves: dict[str, Expr] = {}
        self._known = {node: Expression(name) for node, name in placeholders.items()}
        self.tree = self._read(scalar)

    def _read(self, node: Expr) -> Expression:
        if node not in self._known:
            self._known[node] = self._translated(node)
        return self._known[node]

    def _translated(self, node: Expr) -> Expression:
        if isinstance(node, nodes.Zero | nodes.ScalarValue):
            return apply("*", Expression(1.0), Expression(float(node)))  # refuses NaN
        if isinstance(node, nodes.Sum):
            return balanced("+", [self._read(term) for term in _terms(node)])
        if type(node) not in NAMES and not isinstance(
            node, nodes.GT | nodes.GE | nodes.EQ | nodes.NE
        ):
            name = f"<{type(node).__name__} {len(self.leaves) + 1}>"
            self.leaves[name] = node
            return Expression(name)
        operands = [self._read(operand) for operand in node.ufl_operands]
        if isinstance(node, nodes.GT | nodes.GE):
            return apply("<" if isinstance(node, nodes.GT) else "<=", *reversed(operands))
        if isinstance(node, nodes.EQ | nodes.NE):
            equal = apply("and", apply("<=", *operands), apply("<=", *reversed(operands)))
            return equal if isinstance(node, nodes.EQ) else apply("not", equal)
        if isinstance(node, nodes.Conditional) and [o.number for o in operands[1:]] == [1, 0]:
            return operands[0]
        return apply(NAMES[type(node)], *operands)


def _terms(total: Expr) -> list[Expr]:
    """Open a long sum without recursion."""
    terms = []
    unopened = [total]
    while unopened:
        if isinstance(node := unopened.pop(), nodes.Sum):
            unopened += reversed(node.ufl_operands)
        else:
            terms.append(node)
    return terms
