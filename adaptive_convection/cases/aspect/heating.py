"""ASPECT's heating models that are plain sources."""

from .algebra import Term, clipped, difference, number, power, product, quotient, total
from .functions import functions
from .material import Context
from .parameters import Refusal, Section

DECAY_LISTS = (
    "Heating rates",
    "Half decay times",
    "Initial concentrations crust",
    "Initial concentrations mantle",
)


def heat_source(context: Context, model: str, density: Term) -> Term:
    """Return the heat per unit volume and time. `density` is that of the energy equation."""
    section = context.draft.top / "Heating model"
    if model == "compositional heating":
        return _compositional(context, section / "Compositional heating")
    if model == "constant heating":
        rate: Term = (section / "Constant heating").number("Radiogenic heating rate", 0)
    elif model == "function":
        (rate,) = functions(context.draft, context.shape, section / "Function", 1)
    elif model == "radioactive decay":
        rate = _decaying(context, section / "Radioactive decay")
    else:
        raise section.unsupported(model)
    return product(rate, density)


def for_all_fields(context: Context, section: Section, key: str, default: float) -> list[float]:
    """Read a list with a value for the background and for every field, rock or not."""
    count = len(context.fields.names) + 1
    values = section.numbers(key, str(default))
    if len(values) == 1 or not context.fields.is_known:
        return values[:1] * count
    if len(values) != count:
        raise section.refusal(key, "does not have a value for the background and for each field")
    return values


def _compositional(context: Context, section: Section) -> Term:
    background, *values = for_all_fields(context, section, "Compositional heating values", 0)
    key = "Use compositional field for heat production averaging"
    has_background, *counts = for_all_fields(context, section, key, 1)
    rows = zip(context.fields.names, values, counts, strict=True)
    used = {name: value for name, value, count in rows if count}
    rates = [background if has_background else 0.0, *used.values()]
    if len({*rates}) == 1:
        return rates[0]
    return total(*map(product, rates, context.rocks.shares(list(used))))


def _decaying(context: Context, section: Section) -> Term:
    columns = [section.numbers(key) for key in DECAY_LISTS]
    if {len(column) for column in columns} != {section.count("Number of elements", 0)}:
        raise Refusal(f"{section.prefix}lists that do not fit the Number of elements")
    thickness = section.number("Crust depth", 0)
    index = section.count("Crust composition number", 0)
    crust: Term = f"{context.shape.depth} < {number(thickness)}" if thickness > 0 else 0.0
    if section.flag("Crust defined by composition"):
        if not 0 <= index < len(context.fields.names):
            raise section.refusal("Crust composition number", "names no field")
        crust = clipped(context.fields.nth(index), 0.0, 1.0)
    rates = []
    for rate, half_life, in_crust, in_mantle in zip(*columns, strict=True):
        parts_per_million = total(in_mantle, product(difference(in_crust, in_mantle), crust))
        left = power(0.5, quotient(context.draft.time, half_life))
        rates.append(product(rate, 1e-6, parts_per_million, left))
    return total(*rates)
