"""The case file in a run's folder. It shows every default, yet reads back as the user gave it."""

import copy
import filecmp
from collections.abc import Mapping
from contextlib import suppress
from itertools import chain, count
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import BaseModel, ValidationError

from ..adapt.plan import adaptation_defaults
from ..data.files import DataFile
from ..data.sharing import shared
from ..equations.composition.settings import CompositionField
from ..formulas.coefficients import Formula
from ..mesh.domains.geometry import GEOMETRIES
from ..mesh.domains.shapes import Gmsh, Shape
from ..model.settings import EVERY
from ..output import files
from ..runtime.errors import InputError
from ..runtime.keys import leaves, outside, within
from ..runtime.settings import Settings, plain_number
from .case import Case
from .earlier_run import EXTRACT, EarlierRun
from .listed_data import ListedData
from .reader import CaseReader
from .schema import CaseFile
from .unused_settings import idle_keys

RECORD = "saved"
NOTE = """
# The run wrote the table [saved], which sets nothing.
#   derived: defaults that follow from other keys. Unless you edit one above, it is derived again.
#   idle:    keys that had no effect.
#   changes: the values that held until the run was resumed with others. "" is the default.
"""
# The first release wrote no record, but all of these keys, as no user would.
_ALWAYS_WRITTEN = (
    *("domain.curved", "physics.gruneisen", "composition.limiter", "tracers.seed", "time.courant"),
    *("adapt.max_cycles", "estimator.goal", "solver.energy", "compare.reference_indicator"),
)


class Record(BaseModel):
    """The table `[saved]`."""

    has_formulas: bool = True
    states_every: bool = False  # the first two releases wrote the default of adapt.every as given
    states_tolerance: bool = False  # whether the default of the nonlinear one was given
    derived: dict[str, Any] = {}
    idle: dict[str, Any] = {}
    changes: list[dict[str, Any]] = []


def saved_tables(case: Case) -> dict[str, Any]:
    """Return the case with its formulas, all its defaults, and the record that tells them apart."""
    assert case.source is not None
    filled = case.filled()
    tables = _written(filled, case.source.tables)
    for name in case.model.physics.derived_keys:
        tables["physics"].pop(name, None)
    for name in ("data", "scalar", "equation"):
        if not tables[name]:
            del tables[name]
    if isinstance(case.model.domain, Shape):
        tables["domain"] = {"shape": case.model.domain.name} | tables["domain"]
    values = leaves(tables)
    derived = [key for key in _unset_by_default() if key in values and case.given.get(key) is None]
    record = Record(
        has_formulas=case.origin.has_formulas,
        states_every=case.given.get("adapt.every") == EVERY,
        states_tolerance=case.model.solver.is_tolerance_stated,
        derived={key: values[key] for key in derived},
        idle={key: values[key] for key in idle_keys(case) if key in values},
        changes=list(case.origin.changes),
    )
    return tables | {RECORD: record.model_dump(exclude_defaults=True)}


def write_case(folder: Path, case: Case) -> None:
    """Save the case with its mesh file and its data, so that the folder stands alone. A model has no case."""
    if case.source is None:
        return
    tables, geometry = saved_tables(case), case.model.domain
    if isinstance(geometry, Gmsh):
        if geometry.path.resolve() != (folder / files.MESH).resolve():
            files.write_atomically(folder / files.MESH, geometry.path.read_bytes())
        tables["domain"]["file"] = files.MESH
    for name, source in case.source.content.data.items():
        if not isinstance(source, ListedData):
            tables["data"][name] |= _copied(folder, name, source)
    files.write_atomically(folder / files.CASE, saved_text(tables))


def _copied(folder: Path, name: str, source: DataFile | EarlierRun) -> dict[str, Any]:
    """Copy data into a run's folder, and return the key that names the copy."""
    (folder / files.DATA).mkdir(exist_ok=True)
    copies = []
    for index, path in enumerate(source.paths, 1):
        is_run, home = isinstance(source, EarlierRun), (folder / files.DATA).resolve()
        stem = f"{name}-{index}" if len(source.paths) > 1 else name
        own = (
            path.name
            if path.resolve().parent == home
            else stem + (EXTRACT if is_run else path.suffix)
        )
        if path.resolve() != home / own:
            own = _free_name(home, own, source, path)
        copies.append(f"{files.DATA}/{own}")
        if path.resolve() != home / own:
            _copy(source, path, home / own)
    if isinstance(source, EarlierRun):
        return {"run": copies[0]}
    return {"file": copies[0] if isinstance(source.file, str) else copies}


def _free_name(home: Path, name: str, source: DataFile | EarlierRun, original: Path) -> str:
    """Data that a resumed run replaces are kept, since its earlier steps used them."""
    names = chain([name], (f"{turn}-{name}" for turn in count(2)))
    if isinstance(source, EarlierRun):
        return name
    return next(
        n
        for n in names
        if not (home / n).exists() or filecmp.cmp(home / n, original, shallow=False)
    )


def _copy(source: DataFile | EarlierRun, original: Path, target: Path) -> None:
    """The runs of a sweep get hard links to one copy, so each folder still stands alone."""
    field = source.field if isinstance(source, EarlierRun) else None
    first = shared(("copy", original, field), lambda: target)
    if first != target:
        with suppress(OSError):  # some file systems have no links
            target.hardlink_to(first)
            return
    content = source.extract() if isinstance(source, EarlierRun) else original.read_bytes()
    files.write_atomically(target, content)


def as_text(case: Case) -> str:
    """Return the case as a reader would want to see it."""
    if case.source is None:
        return "".join(f"{key} = {value!r}\n" for key, value in case.plan.fingerprints.items())
    return tomli_w.dumps(without_record(saved_tables(case)))


def saved_text(tables: dict[str, Any]) -> str:
    return tomli_w.dumps(without_record(tables)) + NOTE + tomli_w.dumps({RECORD: tables[RECORD]})


def without_record(tables: dict[str, Any]) -> dict[str, Any]:
    return {name: table for name, table in tables.items() if name != RECORD}


def record_of(tables: dict[str, Any], path: Path) -> Record | None:
    """Return the record of a saved case, or None for a file that a user wrote."""
    if RECORD in tables:
        try:
            return Record.model_validate(tables[RECORD])
        except ValidationError:
            raise InputError(f"{RECORD}: only a run writes this table; delete it") from None
    if leaves(tables).keys() >= set(_ALWAYS_WRITTEN):
        return Record(has_formulas=False, derived=_likely_derived(tables, path))
    return None


def without_defaults(tables: dict[str, Any], record: Record) -> dict[str, Any]:
    """Take the defaults out of a saved case again."""
    tables = copy.deepcopy(without_record(tables))
    defaults = {"domain.shape": "box", "domain.curved": True} | leaves(_written(CaseFile(), {}))
    defaults = {
        key: defaults[key] for key in outside(defaults, *_unset_by_default())
    } | record.derived
    if not record.states_every:
        defaults["adapt.every"] = EVERY
    if record.states_tolerance:
        del defaults["solver.nonlinear_tolerance"]
    fields = _written(CompositionField(initial=0), {})
    for key in within(leaves(tables), "composition.fields"):
        if (name := key.rpartition(".")[2]) in fields.keys() - {"initial"}:
            defaults[key] = fields[name]
    _remove(tables, defaults)
    return tables


def _remove(tables: dict[str, Any], values: Mapping[str, Any], prefix: str = "") -> None:
    for name, value in list(tables.items()):
        if isinstance(value, dict):
            _remove(value, values, f"{prefix}{name}.")
        elif values.get(f"{prefix}{name}") == value:
            del tables[name]


def _written(value: Any, given: Any) -> Any:
    """Return a checked value as a file holds it, with the user's formulas in place of numbers."""
    value = value.values() if isinstance(value, Settings) else value
    if isinstance(value, dict):
        given = given if isinstance(given, dict) else {}
        return {name: _written(part, given.get(name)) for name, part in value.items()}
    if isinstance(value, list):
        texts = given if isinstance(given, list) else [None] * len(value)
        return [_written(*pair) for pair in zip(value, texts, strict=True)]
    if isinstance(value, Formula):
        return value.source
    if type(value) in (int, float):
        return given if isinstance(given, str) and plain_number(given) is None else value
    return value if isinstance(value, str | bool) else copy.deepcopy(given)


def _unset_by_default() -> list[str]:
    kinds: list[tuple[str, Any]] = [
        (name, type(each))
        for name, each in CaseFile().values().items()
        if isinstance(each, Settings)
    ]
    kinds += [("domain", kind) for kind in GEOMETRIES.kinds.values()]
    keys = (
        f"{n}.{k}"
        for n, kind in kinds
        for k, each in kind.model_fields.items()
        if each.default is None
    )
    return list(dict.fromkeys(keys))


def _likely_derived(tables: dict[str, Any], path: Path) -> dict[str, Any]:
    """Without a record, a value counts as a default if it equals the default."""
    derived: dict[str, Any] = {}
    with suppress(ValueError, KeyError, TypeError):  # loading reports a fault in the file
        time = tables["time"]
        if "prescribed" in tables["velocity"]:
            derived["velocity.degree"] = 2
        if time.get("steady") or "step" in time:  # elsewhere the run keeps its rule for the steps
            derived |= {"time.courant": 1.0, "time.max_change": 0.05}
        elif tables["estimator"]["bound"] and "tolerance" in tables["adapt"]:
            derived["time.max_change"] = 0.05
        parts = {name: tables[name] for name in ("domain", "time", "adapt")}
        composition = tables["composition"]
        fields = {name: {"initial": 0} for name in composition.get("fields", {})}
        parts["composition"] = composition | {"fields": fields}
        content = CaseFile.read(parts, CaseReader(path.parent, path.parent))
        domain = content.domain.build("prescribed" not in tables["velocity"])
        defaults = adaptation_defaults(
            content.adapt, content.time, content.composition, content.estimator, domain
        )
        if "prescribed" in tables["velocity"]:  # elsewhere today's default may be another
            defaults["indicator"] = "residual"
        derived |= {f"adapt.{key}": value for key, value in defaults.items()}
    return derived
