"""The extension point for equations. A model is a list of them."""

from collections.abc import Iterator, Mapping, Set
from typing import Any

from ..formulas.field_types import Data
from ..runtime.registry import Registry
from ..runtime.settings import Degree, Settings

# Whether a model has a fault, and the message.
Findings = Iterator[tuple[object, str]]


class Unknown(Settings):
    """A field that an `Equation` solves for: a discontinuous polynomial with one value at each point.

    Example:
        >>> import adaptive_convection as ac
        >>> grain = ac.Unknown(initial="1 + y", inflow=1)
    """

    initial: Data
    """The initial field."""
    inflow: Data | None = None
    """The value where the flow enters the domain. `Part.transport` needs it if any flow does."""
    degree: Degree = 2
    """The polynomial degree."""


class Equation:
    """The base class of equations. Give one a name in `Model(equation={...})`.

    An equation is a description without a mesh. Set `unknowns` and perhaps `formulas`, and let `on`
    return your `Part`. Each unknown is then a variable wherever a composition is one.

    Attributes:
        unknowns: An `Unknown` for each name.
        formulas: The equation's coefficients by name, for `Part.formula`. They may use any variable.

    Example:
        >>> import firedrake as fd, adaptive_convection as ac
        >>> class Ageing(ac.Part):
        ...     def residual(self, state, tests):
        ...         change = self.rate("age") - self.formula("pace")
        ...         return change * tests["age"] * fd.dx + self.transport("age")
        >>> class Age(ac.Equation):
        ...     unknowns = {"age": ac.Unknown(initial=0)}
        ...     formulas = {"pace": "T < 0.5"}
        ...
        ...     def on(self, site):
        ...         return Ageing(self, site)
        >>> model = ac.Model(equation={"age": Age()}, time=ac.Time(end=1))
    """

    unknowns: Mapping[str, Unknown] = {}
    formulas: Mapping[str, Any] = {}

    def on(self, site: Any) -> Any:
        """Return the `Part` of this equation on one mesh. Pass `site` on to it, unopened."""
        raise NotImplementedError

    def features(self) -> Set[str]:
        """Name whatever it does to the other equations beyond offering them variables.

        No bound is claimed and no fast path is taken for a feature that they do not know.
        """
        return set()


class ModelEquation(Equation):
    """An equation of the package, which also says what it needs of a model and what it writes."""

    def faults(self, features: Set[str]) -> Findings:
        """Yield the settings that cannot go together, given the features of the whole model."""
        yield from ()

    def columns(self) -> list[str]:
        """Return the columns that its part adds to the statistics."""
        return []

    def barred_columns(self) -> list[str]:
        """Return those of them that get error bars."""
        return []


EQUATIONS = Registry(Equation)
