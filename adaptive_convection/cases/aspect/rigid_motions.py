"""ASPECT's "Nullspace removal". Our solver removes just those rigid motions that no wall prevents."""

from .draft import Draft
from .shape import AspectShape

KEY = "Remove nullspace"
# For each choice: the axes of its translations, or none for a rotation, and whether it is a plain mean.
MOTIONS = {
    "net rotation": ("", True),
    "angular momentum": ("", False),
    "net surface rotation": ("", False),
    "net translation": ("xyz", True),
    "linear momentum": ("xyz", False),
    **{f"net {axis} translation": (axis, True) for axis in "xyz"},
    **{f"linear {axis} momentum": (axis, False) for axis in "xyz"},
}


def note_rigid_motions(draft: Draft, shape: AspectShape) -> None:
    """Say where that differs from what the file asks for. The sides must have been written."""
    section = draft.top / "Nullspace removal"
    for word in section.words(KEY):
        if word not in MOTIONS:
            raise section.refusal(KEY)
        axes, is_plain = MOTIONS[word]
        if axes:
            indices = [index for index, axis in enumerate(shape.axes) if axis in axes]
            is_idle = all(_is_free(draft, shape, i) or _is_closed(draft, shape) for i in indices)
        else:
            is_whole = not shape.size and len(shape.sides) == 2
            is_idle = is_whole and all(_slides(draft, side) for side in shape.sides)
        if not is_idle:
            draft.cautions.append(
                f"ASPECT subtracts the {word}, though a side fixes it. We do not."
            )
        elif not is_plain:
            draft.cautions.append(
                f"The mean of a free rigid motion is zero, in place of the {word}."
            )


def _slides(draft: Draft, side: str) -> bool:
    return draft.get("velocity", f"boundary.{side}") in (
        "free-slip",
        "free-surface",
        "open",
        "lithostatic",
    )


def _is_free(draft: Draft, shape: AspectShape, axis: int) -> bool:
    """Tell whether no side fixes a component of the velocity."""
    for side in [each for each in shape.sides if each not in shape.periodic]:
        condition = draft.get("velocity", f"boundary.{side}")
        if isinstance(condition, list):
            is_fixed = condition[axis] not in ("free", "lithostatic")
        else:
            is_across = shape.normal_axis(side) in (axis, None)
            is_fixed = condition == "no-slip" or (condition == "free-slip" and is_across)
        if is_fixed:
            return False
    return True


def _is_closed(draft: Draft, shape: AspectShape) -> bool:
    """Within walls, an incompressible flow has no mean velocity anyway."""
    conditions = [draft.get("velocity", f"boundary.{side}") for side in shape.sides]
    return all(condition in ("free-slip", "no-slip") for condition in conditions)
