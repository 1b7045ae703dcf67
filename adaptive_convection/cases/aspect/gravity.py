"""ASPECT's gravity models."""

from dataclasses import dataclass

from .algebra import Term, call, negative, power, product, quotient, total
from .data_files import data_profile
from .draft import Draft
from .functions import functions
from .shape import AspectShape


@dataclass(frozen=True)
class Gravity:
    """`vector` is given only if gravity does not point down."""

    magnitude: Term
    vector: list[Term] | None = None

    @property
    def pulls_down(self) -> bool:
        return self.magnitude != 0 and self.vector is None


def read_gravity(draft: Draft, shape: AspectShape) -> Gravity:
    section = draft.top / "Gravity model"
    model = section.text("Model name", "unspecified")
    magnitude: Term
    if model == "function":
        return _of_vector(shape, functions(draft, shape, section / "Function", shape.dimension))
    if model == "vertical":
        magnitude = (section / "Vertical").number("Magnitude", 1)
    elif model == "radial constant":
        magnitude = (section / "Radial constant").number("Magnitude", 9.81)
    elif model == "radial linear":
        own = section / "Radial linear"
        top = own.number("Magnitude at surface", 9.8)
        bottom = own.number("Magnitude at bottom", 10.7)
        if min(top, bottom) < 0:
            raise own.refusal("Magnitude at surface", "or the one at the bottom points up")
        magnitude = total(top, product(bottom - top, quotient(shape.depth, shape.deepest)))
    elif model == "ascii data":
        own = section / "Ascii data model"
        magnitude = data_profile(draft, own, "gravity-model", "prem.txt", "gravity", shape.depth)
    else:
        raise section.unsupported(model)

    is_box = bool(shape.size)
    is_vertical = is_box if model == "ascii data" else model == "vertical"
    is_reversed = not isinstance(magnitude, str) and magnitude < 0
    if magnitude == 0 or not shape.is_known or (is_vertical == is_box and not is_reversed):
        return Gravity(magnitude)
    ups: list[Term] = [f"{axis} / r" for axis in shape.axes]
    if is_vertical:
        ups = [*[0.0] * (shape.dimension - 1), 1.0]
    vector = [product(negative(magnitude), up) for up in ups]
    return Gravity(negative(magnitude) if is_reversed else magnitude, vector)


def _of_vector(shape: AspectShape, vector: list[Term]) -> Gravity:
    *level, upward = vector
    is_rising = not isinstance(upward, str) and upward > 0
    if not any(level) and not is_rising and (shape.size or not upward):
        return Gravity(negative(upward))
    return Gravity(call("sqrt", total(*(power(part, 2.0) for part in vector))), vector)
