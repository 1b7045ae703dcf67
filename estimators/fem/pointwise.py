"""Values of UFL expressions in NumPy, at points that differ from cell to cell.

A compiled kernel has the same reference points in every cell, so it cannot follow a thin layer.
"""

import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.special
import ufl
import ufl.classes as nodes
from firedrake import Constant, Function, MeshGeometry
from numpy.typing import NDArray
from ufl.algorithms import extract_coefficients
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.algorithms.apply_function_pullbacks import apply_function_pullbacks
from ufl.algorithms.apply_geometry_lowering import apply_geometry_lowering
from ufl.core.expr import Expr
from ufl.pullback import physical_pullback

from .geometry import Floats
from .internals import Floor, cell_nodes
from .simplices import element_of

BATCH = 2**14  # points; every part of an expression is kept for each of them
_SAME = ("Sqrt", "Exp", "Cos", "Sin", "Tan", "Cosh", "Sinh", "Tanh", "Acos", "Asin", "Atan",
         "Atan2", "Abs", "Conj", "Real", "Imag")  # fmt: skip
OPERATIONS: dict[type, Callable[..., Any]] = {
    **{getattr(nodes, name): getattr(np, name.lower()) for name in _SAME},
    **{
        getattr(nodes, n): getattr(operator, n.lower())
        for n in ("EQ", "NE", "LT", "LE", "GT", "GE")
    },
    **{getattr(nodes, f"Bessel{n}"): getattr(scipy.special, f"{n.lower()}v") for n in "JYIK"},
    nodes.Sum: np.add,
    nodes.Product: np.multiply,
    nodes.Division: np.divide,
    nodes.Power: operator.pow,
    nodes.Ln: np.log,
    Floor: np.floor,
    nodes.Erf: scipy.special.erf,
    nodes.MinValue: np.minimum,
    nodes.MaxValue: np.maximum,
    nodes.AndCondition: np.logical_and,
    nodes.OrCondition: np.logical_or,
    nodes.NotCondition: np.logical_not,
    nodes.Conditional: np.where,
}
Component = tuple[int, ...]
Tables = dict[tuple[Any, int], dict[Component, Floats]]


class Pointwise:
    """Scalar expressions on one mesh. `NotImplementedError` names what NumPy cannot evaluate."""

    def __init__(self, mesh: MeshGeometry, expressions: Sequence[Expr]) -> None:
        whole = apply_derivatives(apply_algebra_lowering(ufl.as_vector(list(expressions))))
        self._functions = [mesh.coordinates, *extract_coefficients(whole)]
        whole = apply_function_pullbacks(whole)
        for _ in range(2):  # differentiating brings in more geometry
            whole = apply_derivatives(apply_geometry_lowering(whole))
        self._mesh, self._whole = mesh, whole
        self._values: dict[Function, Floats] = {}

    def update(self) -> None:
        """Read the functions' present values. Every rank must call it; the rest is local."""
        self._values = {
            part: part.dat.data_ro_with_halos
            for function in self._functions
            for part in function.subfunctions
        }

    def __call__(self, cells: NDArray, points: Floats, tables: Tables | None = None) -> Floats:
        """Return (expression, cell, point) for reference points given as ([cell,] point, axis).

        `tables` keeps the shape functions at these points for the next call.
        """
        walk = Walk(self._mesh, self._values, cells, points, {} if tables is None else tables)
        result = np.empty((len(self._whole), len(cells), points.shape[-2]))
        with np.errstate(all="ignore"):  # as in a kernel, a branch that is not taken may overflow
            for index, values in enumerate(result):
                values[:] = walk.value(self._whole, (index,), {})
        return result


def batches(cells: int, points: int) -> list[slice]:
    """Divide cells of so many points each into runs that are evaluated at once."""
    step = max(BATCH // points, 1)
    return [slice(start, start + step) for start in range(0, cells, step)]


class Walk:
    """One evaluation, which visits each component of each node once."""

    def __init__(
        self,
        mesh: MeshGeometry,
        values: Mapping[Function, Floats],
        cells: NDArray,
        points: Floats,
        tables: Tables,
    ) -> None:
        self._mesh, self._values, self._cells, self._points = mesh, values, cells, points
        self._tables = tables
        self._known: dict[tuple, Any] = {}

    def value(self, node: Expr, component: Component, indices: dict[int, int]) -> Any:
        free = () if isinstance(node, nodes.Condition) else node.ufl_free_indices
        key = node, component, tuple(indices[index] for index in free)
        if key not in self._known:
            self._known[key] = self._evaluate(node, component, indices)
        return self._known[key]

    def _evaluate(self, node: Expr, component: Component, indices: dict[int, int]) -> Any:
        operands = node.ufl_operands
        match node:
            case nodes.Zero():
                return np.float64(0)
            case nodes.ScalarValue():
                return np.float64(node.value())
            case nodes.Identity():
                return np.float64(component[0] == component[1])
            case Constant():
                return node.values().reshape(node.ufl_shape)[component]
            case nodes.Variable():
                return self.value(operands[0], component, indices)
            case nodes.ListTensor():
                return self.value(operands[component[0]], component[1:], indices)
            case nodes.Indexed():
                chosen = tuple(
                    int(i) if isinstance(i, nodes.FixedIndex) else indices[i.count()]
                    for i in operands[1]
                )
                return self.value(operands[0], chosen, indices)
            case nodes.ComponentTensor():
                bound = {i.count(): n for i, n in zip(operands[1], component, strict=True)}
                return self.value(operands[0], (), indices | bound)
            case nodes.IndexSum():
                bindings = ({node.index().count(): n} for n in range(node.dimension()))
                return sum(self.value(operands[0], component, indices | b) for b in bindings)
            case nodes.ReferenceGrad() | nodes.ReferenceValue() | nodes.SpatialCoordinate():
                return self._field(node, component)
        if type(node) not in OPERATIONS:
            raise NotImplementedError(type(node).__name__)
        values = (self.value(one, component if one.ufl_shape else (), indices) for one in operands)
        return OPERATIONS[type(node)](*values)

    def _field(self, node: Expr, component: Component) -> Floats:
        """Return a function or the position, or a derivative of one along reference axes."""
        axes: list[int] = []
        while isinstance(node, nodes.ReferenceGrad):
            axes.append(component[-1])
            node, component = node.ufl_operands[0], component[:-1]
        function = node.ufl_operands[0] if node.ufl_operands else self._mesh.coordinates
        index = int(np.ravel_multi_index(component, node.ufl_shape)) if component else 0
        for part in function.subfunctions:
            if index < (size := part.ufl_element().reference_value_size):
                break
            index -= size
        space, values = part.function_space(), self._values[part]
        if part.ufl_element().family() == "Real":
            return values.ravel()[index] * (not axes)
        if space.mesh() is not self._mesh or part.ufl_element().pullback is physical_pullback:
            raise NotImplementedError(f"the function '{part.name()}'")
        values = values.reshape(-1, space.block_size)
        block, within = divmod(index, size // space.block_size)
        shapes = self._shapes(element_of(space), axes)[:, within]
        coefficients = values[:, block][cell_nodes(space)[self._cells]]
        if self._points.ndim == 2:
            return coefficients @ shapes
        return np.einsum("cn,ncp->cp", coefficients, shapes)

    def _shapes(self, element: Any, axes: list[int]) -> Floats:
        """Return a derivative of the shape functions, as (function, component, [cell,] point)."""
        *layout, dimension = self._points.shape
        if (key := (element, len(axes))) not in self._tables:
            self._tables[key] = element.tabulate(len(axes), self._points.reshape(-1, dimension))
        table = self._tables[key][tuple(map(axes.count, range(dimension)))]
        return table.reshape(len(table), -1, *layout)
