"""The reference of all keys, made from the schema. `make docs` puts it into the manual."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from annotated_types import Ge, Gt, Le
from pydantic.fields import FieldInfo

from ..diagnostics.measured.requests import KINDS
from ..mesh.domains.geometry import GEOMETRIES, Geometry
from ..runtime.errors import listed
from ..runtime.settings import Settings
from .schema import CaseFile

MARKER = "<!-- The rest is generated from the schema by `make docs`. -->\n"
_LIMITS = (Gt, "gt", ">", max), (Ge, "ge", "≥", max), (Le, "le", "≤", min)


def reference() -> str:
    tables = list(_tables(CaseFile, "Top level", "", {}))
    for request in dict.fromkeys(KINDS.values()):
        kinds = listed((f'`"{name}"`' for name, each in KINDS.items() if each is request), "or")
        tables += _tables(request, f"`[measure.NAME]` with the `kind` {kinds}", "", {})
    return MARKER + "".join(tables)


def _tables(
    section: type[Settings], title: str, name: str, shown: dict[type, str]
) -> Iterator[str]:
    if shown.setdefault(section, title) != title:
        yield f"\n{title} has the keys of {shown[section]}.\n"
        return
    summary = (section.__doc__ or "").partition("\n    Args:")[0]
    yield f"\n### {title}\n\n{_one_line(summary)}\n\n"
    yield "| Key | Default | Range | Meaning |\n|---|---|---|---|\n"
    nested: list[tuple[Any, str, str]] = []
    for key, field in section.model_fields.items():
        parts = list(_parts(field))
        inner = [
            *dict.fromkeys(p for p in parts if isinstance(p, type) and issubclass(p, Settings))
        ]
        if field.annotation is Geometry:
            nested += [
                (kind, f'`[{key}]` with `shape = "{n}"`', key)
                for n, kind in GEOMETRIES.kinds.items()
            ]
        elif inner:
            place = f"{name}.{key}{'.NAME' * (get_origin(field.annotation) is dict)}".lstrip(".")
            titles = [f"`[{place}]`"] + [
                f"`[{place}]` with `{next(iter(kind.model_fields))}`" for kind in inner[1:]
            ]
            nested += [(kind, title, place) for kind, title in zip(inner, titles, strict=True)]
        else:
            default = (
                ""
                if field.default in (None, {}, "")
                else f"`{json.dumps(field.default, default=str)}`"
            )
            default = "required" if field.is_required() else default
            meaning = _one_line(field.description).replace("|", r"\|")
            yield f"| `{key}` | {default} | {_range(parts)} | {meaning} |\n"
    for arguments in nested:
        yield from _tables(*arguments, shown)


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    is_field = isinstance(annotation, FieldInfo)
    for part in [annotation.annotation, *annotation.metadata] if is_field else get_args(annotation):
        yield from _parts(part)


def _range(parts: list[Any]) -> str:
    words = [
        f"`{word}`" for part in parts if get_origin(part) is Literal for word in get_args(part)
    ]
    for kind, name, sign, tightest in _LIMITS:
        if limits := [getattr(part, name) for part in parts if isinstance(part, kind)]:
            words.append(f"{sign} {tightest(limits):,}")
    return ", ".join(words)


def _one_line(text: str | None) -> str:
    return " ".join((text or "").split())


if __name__ == "__main__":
    page = Path(sys.argv[1])
    page.write_text(page.read_text("utf-8").partition(MARKER)[0] + reference(), "utf-8")
