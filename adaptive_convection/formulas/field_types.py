"""The places in a model where a coefficient goes, each with the variables that it may use."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, ValidationInfo

from ..runtime.errors import quoted, suggestion
from ..runtime.registry import is_users
from ..runtime.settings import Reader, plain_number
from .coefficients import COEFFICIENTS, Coefficient, Formula
from .vocabulary import DERIVED, POSITION, STATE, STRESSES, VELOCITIES, VISCOSITY

COMPOSITIONS = "*"  # among the variables of a place, it stands for the names of all compositions


def read_coefficient(value: Any, state: tuple[str, ...], reader: Reader | None) -> Coefficient:
    """Take a number, a formula, a function, or a coefficient as an object, a name or a table."""
    if isinstance(value, Coefficient | Mapping | type) or is_users(value):
        found: Any = COEFFICIENTS.create(value, reader)
    elif callable(value):
        found = _from_python(value)
    elif plain_number(value) is None and reader is not None:
        return reader.formula(value, POSITION + state)
    else:
        found = Formula(value)
    if isinstance(found, list):
        raise ValueError("must be a scalar, but the function returns a vector")
    # Only the whole model knows the names of its compositions, regions and phases.
    unknown = {*found.variables} & {*STATE} - {*state}
    refuse_unknown(found, unknown, [name for name in POSITION + state if name != COMPOSITIONS])
    if type(found).ufl is Coefficient.ufl and not found.can_sample({*POSITION, *DERIVED}):
        raise ValueError(f"{found.source} must define ufl(), or at() of position and time alone")
    return found


def read_vector(value: Any, state: tuple[str, ...], reader: Reader | None) -> list[Coefficient]:
    """Take a list of coefficients, or one function that returns all the components."""
    parts = _from_python(value) if callable(value) else value
    if not isinstance(parts, list | tuple | np.ndarray):
        raise ValueError(f"must be a list of components, not {quoted(value)}")
    return [read_coefficient(part, state, reader) for part in parts]


def refuse_unknown(coefficient: Coefficient, unknown: Iterable[str], allowed: list[str]) -> None:
    if name := min(unknown, default=""):
        raise ValueError(
            f"in {quoted(coefficient.source)}: unknown name '{name}' (allowed: "
            f"{', '.join(allowed)}); {suggestion(name, allowed)}"
        )


def _from_python(value: Any) -> Any:
    from .functions import from_function  # checking a case needs no Firedrake

    return from_function((lambda: value) if hasattr(value, "ufl_shape") else value)


def _scalar(*state: str) -> PlainValidator:
    def read(value: Any, info: ValidationInfo) -> Coefficient:
        return read_coefficient(value, state, info.context)

    return PlainValidator(read)


def _vector(*state: str) -> PlainValidator:
    def read(value: Any, info: ValidationInfo) -> list[Coefficient]:
        return read_vector(value, state, info.context)

    return PlainValidator(read)


def _property(value: Any, info: ValidationInfo) -> float | Coefficient:
    coefficient = read_coefficient(value, ("T", COMPOSITIONS), info.context)
    if coefficient.number is not None and not coefficient.number > 0:
        raise ValueError(f"must be greater than 0, not {quoted(value)}")
    return coefficient.number or coefficient


def _rate(value: Any, info: ValidationInfo) -> Coefficient:
    """Only the whole model knows the columns that a rate may use."""
    is_text = isinstance(value, str) and plain_number(value) is None and not is_users(value)
    if is_text and info.context is not None:
        return info.context.rate(value)
    return read_coefficient(value, (*STATE, COMPOSITIONS), None)


def _number_or_formula(value: Any, info: ValidationInfo) -> float | Coefficient:
    coefficient = read_coefficient(value, ("T", COMPOSITIONS), info.context)
    return coefficient if coefficient.number is None else coefficient.number


SignedProperty = Annotated[float | Coefficient, PlainValidator(_number_or_formula)]
Property = Annotated[float | Coefficient, PlainValidator(_property)]  # a positive one
Rate = Annotated[Coefficient, PlainValidator(_rate)]
Data = Annotated[Coefficient, _scalar()]  # of position and time
VectorData = Annotated[list[Coefficient], _vector()]
Flux = Annotated[Coefficient, _scalar("T")]
OfMaterial = Annotated[Coefficient, _scalar("T", COMPOSITIONS)]
Force = Annotated[list[Coefficient], _vector("T", COMPOSITIONS)]
OfFlow = Annotated[Coefficient, _scalar("T", "p", "strain_rate", COMPOSITIONS)]
Functional = Annotated[Coefficient, _scalar("T", *VELOCITIES)]
OfSolution = Annotated[Coefficient, _scalar(*STATE, VISCOSITY, *STRESSES, COMPOSITIONS)]
