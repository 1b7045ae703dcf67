"""Fields that ASPECT's models give by a function, and lists of models."""

from collections.abc import Sequence

from ...formulas.language import parse
from ...runtime.errors import quoted
from .algebra import Term, bracketed, call, difference, product, total
from .draft import Draft
from .muparser import convert
from .parameters import Refusal, Section
from .shape import AspectShape

FIXED = {"pi": "pi", "Pi": "pi"}  # ASPECT overrules a constant of these names
BUILT_IN = {"PI": "pi", "_pi": "pi", "_e": "e"}
OPERATORS = ("add", "subtract", "minimum", "maximum", "replace if valid")


def functions(
    draft: Draft,
    shape: AspectShape,
    section: Section,
    components: int,
    places: Sequence[Term] | None = None,
    *,
    is_timeless: bool = False,
    default: str = "",
    variables: str = "",
) -> list[Term]:
    """Return a formula for each component.

    `places` are the coordinates, if the model fixes them. For the fields of the start `is_timeless`,
    since ASPECT leaves their time at 0 whatever the start time. `default` and `variables` are the
    expression and its names, where the model has defaults of its own.
    """
    system = section.choice("Coordinate system", "cartesian", "spherical", "depth")
    if places is None:
        places = coordinates(draft, shape, system)
    names = section.words("Variable names", variables or ",".join([*"xyz"[: len(places)], "t"]))
    time = "0" if is_timeless else draft.time
    meanings = dict(zip(names, [*map(bracketed, places), time], strict=False))
    constants = {}
    for entry in section.words("Function constants"):
        name, _, value = (part.strip() for part in entry.partition("="))
        constants[name] = section.as_number("Function constants", value)

    def meaning(name: str) -> str:
        if name in meanings or name in FIXED:
            return (FIXED | meanings)[name]
        if name in constants:
            return draft.constant(name, constants[name])
        if name not in BUILT_IN:
            raise ValueError(f"{quoted(name)} is no variable and no constant")
        return BUILT_IN[name]

    def noise(seed: str) -> str:
        draft.noises += 1
        draft.cautions.append(
            "The random numbers are not ASPECT's. They are constant over the distance between its "
            "nodes, and a coarser mesh averages them out."
        )
        if draft.names_in(seed) - draft.constants_of(seed).keys():
            raise ValueError("the seed of rand_seed varies")
        return call("noise", total(product(1000.0, seed), float(draft.noises)), shape.spacing)

    expression = section.text("Function expression", default or ";".join("0" * components))
    sources = expression.rstrip("; ").split(";")
    try:
        if len(sources) != components or not len(places) <= len(names) <= len(places) + 1:
            raise ValueError(f"it needs {components} component(s) of {len(places)} coordinate(s)")
        return [_term(convert(source, meaning, noise)) for source in sources]
    except ValueError as error:
        key = section.file.written(f"{section.prefix}Function expression")
        raise Refusal(f"{key}: {error}") from None


def coordinates(draft: Draft, shape: AspectShape, system: str) -> list[Term]:
    if system == "spherical":
        return [*shape.spherical(draft)]
    if system == "depth":
        return [shape.depth, *[0.0] * (shape.dimension - 1)]
    return [*shape.axes]


def cartesian(shape: AspectShape, section: Section, vector: list[Term]) -> list[Term]:
    """Turn a vector's components along r, the longitude and the colatitude, if that is what they are."""
    if not section.flag("Use spherical unit vectors"):
        return vector
    rows: list[list[Term]] = [["cos(phi)", "-sin(phi)"], ["sin(phi)", "cos(phi)"]]
    if shape.dimension == 3:
        rows = [[f"sin(theta) * {a}", b, f"cos(theta) * {a}"] for a, b in rows]
        rows.append(["cos(theta)", 0.0, "-sin(theta)"])
    return [total(*map(product, vector, row)) for row in rows]


def operators_of(section: Section, count: int) -> list[str]:
    """Return how each of `count` models joins those before it."""
    operators = section.words("List of model operators", "add")
    if len(operators) == 1:
        operators *= count
    if {*operators} - {*OPERATORS}:
        raise section.refusal("List of model operators")
    if count and len(operators) != count:
        raise section.refusal("List of model operators", "does not fit the list of models")
    return operators[:count]


def combined(section: Section, parts: Sequence[Term]) -> Term:
    """Join the fields of a list of models by the section's operators."""
    result: Term = 0.0
    for operator, part in zip(operators_of(section, len(parts)), parts, strict=True):
        if operator == "add":
            result = total(result, part)
        elif operator == "subtract":
            result = difference(result, part)
        elif operator == "replace if valid":
            result = part
        else:
            result = call(operator[:3], result, part)
    return result


def _term(formula: str) -> Term:
    """Return a number in place of a formula that has only numbers."""
    if any(letter.isalpha() for letter in formula.replace("e", "")):
        return formula
    try:
        return float(parse(formula, (), {}).head)
    except ValueError:
        return formula
