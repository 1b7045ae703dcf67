"""The types of the keys that place a shape's grid lines: `grading` and `layers`."""

from typing import Annotated, Any

from pydantic import Field, PlainValidator, TypeAdapter, ValidationInfo

from ...runtime.settings import Flag, NonNegative, Number

Strength = Annotated[NonNegative, Field(le=20)]


def _pair(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return [value, value]
    if len(value) != 2:
        raise ValueError("give one strength for both ends, or one for each of the two")
    return value


def _grading(value: Any, info: ValidationInfo) -> float | list[float]:
    low, high = _STRENGTHS.validate_python(_pair(value), context=info.context)
    return [low, high] if isinstance(value, list | tuple) else low


def _layers(value: Any, info: ValidationInfo) -> bool | dict[str, list[float]]:
    kind = _PLACES if isinstance(value, dict) else _FLAG
    return kind.validate_python(value, context=info.context)


_STRENGTHS = TypeAdapter(list[Strength])
_PLACES = TypeAdapter(dict[str, list[Number]])
_FLAG = TypeAdapter(Flag)
GradingKey = Annotated[float | list[float], PlainValidator(_grading)]
LayersKey = Annotated[bool | dict[str, list[float]], PlainValidator(_layers)]
