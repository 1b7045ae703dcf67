"""Find a case, apply overrides, and validate it."""

import tomllib
import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path, PurePath
from typing import Any

from ..model.model import Model
from ..runtime.errors import InputError, quoted, suggestion
from ..runtime.keys import Overrides, leaves, outside, overridden, within
from .case import Case, CaseSource, KeyOrigins
from .constants import check_lost_formulas
from .reader import CaseReader
from .saved import record_of, without_defaults
from .schema import CaseFile
from .text import MAX_LEVELS, read_tables

BUILTIN = Path(__file__).with_name("builtin")


def builtin_cases() -> dict[str, Path]:
    return {path.stem: path for path in sorted(BUILTIN.glob("*.toml"), key=lambda path: path.stem)}


def find(name: str | Path) -> Path:
    """Return the file of a case: a path if there is one, or else a built-in name."""
    path, builtin = Path(name), builtin_cases()
    word = "-".join(str(name).lower().replace("_", " ").split())
    try:
        if word in builtin and not path.is_file():
            return builtin[word]
        if path.exists():
            return path
    except (OSError, ValueError):
        pass
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"there is no case file {quoted(name, 300)}")
    raise InputError(f"{quoted(name)} is no file and no built-in case; {suggestion(word, builtin)}")


def as_case(case: str | Path | Model | Case, overrides: Overrides | None = None) -> Case:
    """Read and check a built-in case, a file or a model. `overrides` maps dotted keys to values."""
    if isinstance(case, Case):
        return case
    return (
        Case.of_model(case, overrides or {})
        if isinstance(case, Model)
        else load_case(case, overrides)
    )


def load_case(case: str | Path, overrides: Overrides | None = None) -> Case:
    path = find(case)
    if path.parent == BUILTIN:  # these are plain UTF-8, so the decoder need not be imported
        return from_tables(tomllib.loads(path.read_text(encoding="utf-8")), overrides, path)
    if path.suffix.lower() != ".prm":
        return from_tables(read_tables(path), overrides, path)
    _, loaded, cautions = imported(path, overrides)
    for caution in cautions:
        warnings.warn(f"{path.name}: {caution}", stacklevel=1)
    return loaded


def imported(path: Path, overrides: Overrides | None = None) -> tuple[str, Case, list[str]]:
    """Translate a file of ASPECT's. Return the text, the case, and remarks on the equations."""
    from .aspect import translated

    text, cautions = translated(path, overrides)
    tables = tomllib.loads(text)
    try:
        case = from_tables(tables, overrides, path)
    except InputError as error:
        raise InputError(f"{path}, once translated: {error}") from None
    # The translation states all that the file does, whether or not it has an effect.
    excused = frozenset(outside(leaves(tables), *overrides or ()))
    return text, replace(case, origin=replace(case.origin, excused=excused)), cautions


def imported_text(path: Path, overrides: Overrides, has_gaps: bool) -> str:
    """Return the case file for a file of ASPECT's, with `overrides` in it.

    If it `has_gaps`, what we cannot express is marked in the text, and is no error.
    """
    from .aspect import case_text, drafted

    draft = drafted(path, overrides)
    if has_gaps and draft.refusals:
        count = len({*draft.refusals})
        warnings.warn(
            f"{path.name} leaves {count} gap(s); the case runs once you fill them", stacklevel=1
        )
    else:
        imported(path, overrides)
    return case_text(draft, overrides)


def from_tables(
    tables: dict[str, Any], overrides: Overrides | None, path: Path, modules: Path | None = None
) -> Case:
    """Check the tables of the file `path`, which a user wrote or a run saved.

    A user's classes are looked for in `modules`, which is beside the file by default.
    """
    overrides, record = overrides or {}, record_of(tables, path)
    tables = tables if record is None else without_defaults(tables, record)
    changed, written = overridden(tables, overrides), leaves(tables)
    if "gaps" in changed:
        raise InputError(
            f"{path} has gaps that `import --gaps` left: {quoted(changed['gaps'], 400)}. Fill them "
            "and replace each MISSING, then delete the key gaps"
        )
    known = written if path.parent == BUILTIN else record.idle if record else {}
    unchanged = [key for key, value in known.items() if written.get(key) == value]
    origin = KeyOrigins(
        overridden=tuple(within(leaves(changed), *overrides)),
        missed=tuple(k for k, v in overrides.items() if v is None and not within(written, k)),
        excused=frozenset(outside(unchanged, *overrides)),
        has_formulas=record is None or record.has_formulas,
    )
    case = Case.of_file(CaseSource(path, changed, *validated(changed, path, modules)), origin)
    if not _is_text(changed):  # an override is a Python object, so no file can stand for the case
        return replace(case, source=None)
    if not origin.has_formulas and within(origin.overridden, "constants"):
        check_lost_formulas(case, tables.get("constants", {}))
    return case


def validated(
    tables: dict[str, Any], path: Path, modules: Path | None
) -> tuple[CaseFile, CaseReader]:
    """Check each key on its own."""
    reader = CaseReader.of(tables, path.parent, modules or path.parent.resolve())
    return CaseFile.read(tables, reader), reader


def parse_overrides(settings: Iterable[str]) -> dict[str, Any]:
    """Read KEY=VALUE pairs. A value is TOML or a bare word; an empty one restores the default."""
    overrides: dict[str, Any] = {}
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not equals or not key:
            raise InputError(f"--set needs KEY=VALUE, such as adapt.every=5, not {quoted(setting)}")
        if key.count(".") >= MAX_LEVELS:
            raise InputError(f"the key {quoted(key)} has more than {MAX_LEVELS} parts")
        try:
            (overrides[key],) = tomllib.loads(f"value = {text}").values()
        except (ValueError, RecursionError):
            overrides[key] = text or None
    return overrides


def _is_text(value: Any) -> bool:
    if isinstance(value, dict | list):
        return all(map(_is_text, value.values() if isinstance(value, dict) else value))
    return isinstance(value, str | int | float | PurePath | None)
