"""What `solve_adaptively` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from firedrake import Function

from estimators import Estimate

from ..mesh.adaptive import AdaptiveMesh

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class History(list[dict[str, float]]):
    """A row for each mesh: its cells, unknowns, iterations, estimate and seconds.

    With a goal, each row also has value, error, algebraic_error, best and bar.
    """

    def plot(self) -> "Figure":
        """Draw the convergence. A notebook shows the figure by itself; elsewhere, use `savefig`."""
        from ..output.figures import NotebookFigure  # Matplotlib is slow to import

        has_goal = "bar" in self[0]
        figure = NotebookFigure(figsize=(5 * (1 + has_goal), 3.8), layout="constrained")
        panels = figure.subplots(1, 1 + has_goal, squeeze=False)[0]
        unknowns = self._column("unknowns")
        curves = (
            {"bar": "bar", "error": "estimated error"} if has_goal else {"estimate": "estimate"}
        )
        for name, label in curves.items():
            panels[0].plot(unknowns, [*map(abs, self._column(name))], "o-", ms=3, label=label)
        if any(self._column(next(iter(curves)))):
            panels[0].set_yscale("log")
        if has_goal:
            panels[1].plot(unknowns, self._column("value"), "o-", ms=3, c="C1", label="computed")
            bars = self._column("bar")
            panels[1].errorbar(unknowns, self._column("best"), bars, fmt=".", label="corrected")
            panels[1].set_ylabel("goal")
        for axes in panels:
            axes.set(xscale="log", xlabel="unknowns")
            axes.grid(alpha=0.3)
            axes.legend()
        return figure

    def _repr_png_(self) -> bytes:
        return self.plot()._repr_png_()  # type: ignore[attr-defined]

    def _column(self, name: str) -> list[float]:
        return [row[name] for row in self]


@dataclass(frozen=True, eq=False, repr=False)
class AdaptiveResult:
    """The solution on the last mesh, with what is known of its error. You never make one yourself.

    Attributes:
        solution: The Firedrake function.
        best: The goal's value, corrected by its estimated error. Without a goal, it is None.
        bar: The true value should lie within `best` ± `bar`. Without a goal, it is None.
        is_met: Whether the bar has met the tolerance, on a mesh where it can be trusted. Without a
            goal, whether the indicator's total has, which is no bound on the error.
        remark: Why the tolerance is not met, or "".
        history: A list with a dictionary for each mesh, and with a method `plot`.
        estimate: The `estimators.Estimate` of the last mesh.
        adaptive_mesh: The last `AdaptiveMesh`, from which another call can go on.

    Example:
        >>> import firedrake as fd, adaptive_convection as ac
        >>> result = ac.solve_adaptively(
        ...     lambda w, v: (fd.dot(fd.grad(w), fd.grad(v)) + (w - 1) * v) * fd.dx,
        ...     lambda mesh: fd.FunctionSpace(mesh, "CG", 1),
        ...     fd.UnitSquareMesh(2, 2),
        ...     indicator="kelly",
        ...     tolerance=1e-6,
        ... )
        >>> result.is_met, result.history[-1]["cells"]
        (True, 8)
    """

    solution: Function
    best: float | None
    bar: float | None
    is_met: bool
    remark: str
    history: History
    estimate: Estimate
    adaptive_mesh: AdaptiveMesh

    def __repr__(self) -> str:
        row = self.history[-1]
        found = f"an estimate of {row['estimate']:.2g}"
        if self.best is not None:
            found = f"{self.best:.10g} ± {self.bar:.2g}"
        verdict = f"; {self.remark}" if self.remark else ""
        return f"<{found} with {row['unknowns']} unknowns{verdict}>"
