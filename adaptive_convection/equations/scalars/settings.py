"""What a model says about a scalar."""

from ...formulas.field_types import Rate
from ...runtime.settings import Number, Settings


class Scalar(Settings):
    """One number with a rate of change. Its name is a variable in formulas, and a column.

    Example:
        >>> import adaptive_convection as ac
        >>> model = ac.Model(
        ...     scalar={"core": ac.Scalar(initial=1, rate="q_total / 2")},
        ...     temperature=ac.Temperature(initial="1 - y", boundary={"bottom": "core", "top": 0}),
        ...     measure={"q": {"kind": "heat-flux", "side": "bottom"}},
        ...     time=ac.Time(end=1),
        ... )
    """

    initial: Number
    """Its value at the start."""
    rate: Rate
    """Its derivative in time: a formula of t, the scalars, and columns of the statistics."""
