"""Find a checkpoint and the case that goes with it, and see what has changed since."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..model.model import Model
from ..output import files
from ..output.archive import newest_sound
from ..output.resuming import FREE, Resumption
from ..runtime.errors import InputError
from ..runtime.keys import Overrides, differences, fingerprints, leaves, outside, within
from ..runtime.parallel import on_first_rank
from .case import Case
from .constants import check_lost_formulas
from .loading import from_tables, validated
from .saved import RECORD, saved_tables, without_record
from .text import read_tables


def reopen(
    place: Path, model: Model | None, overrides: Overrides | None, comm: MPI.Comm
) -> tuple[Case, Resumption | None]:
    """Open the folder of a run, or one checkpoint. A folder may have no checkpoint yet."""
    path, checkpoint, damaged = newest_sound(on_first_rank(comm, lambda: _archive(place)), comm)
    header = checkpoint.header if checkpoint else {}
    file = (place if place.is_dir() else place.parent.parent) / files.CASE
    has_file = file.is_file() and (place.is_dir() or place.parent.name == files.CHECKPOINTS)
    modules = Path(header["modules"]) if "modules" in header else None

    def read(changed: Overrides) -> Case:
        if model is not None:
            return Case.of_model(model, changed)
        if header and "modules" not in header:
            raise InputError(
                f"{place} holds a model that was built in Python; resume it from there, with "
                "model=..."
            )
        if has_file:
            return from_tables(read_tables(file), changed, file, modules)
        if "path" in header:
            return from_tables(header["case"], changed, Path(header["path"]), modules)
        raise InputError(f"{place} is not the folder of a run: it has no {files.CASE}")

    case = read(overrides or {})
    layers = header["structure"].get("domain.layers", {}) if header else None
    is_chosen = within(overrides or {}, "domain.layers")
    if layers not in (None, case.model.system.domain.layers) and not is_chosen:
        # The run keeps its mesh, though the model would now begin with another.
        overrides = {**(overrides or {}), "domain.layers": layers or False}
        case = read(overrides)
    inherited = _inherited(case, header, overrides or {})
    if inherited:
        overrides = {**(overrides or {}), **inherited}
        case = read(overrides)
    degree = header["structure"]["velocity.degree"] if header else case.model.flow_degree
    if case.model.velocity.degree is None and degree != case.model.flow_degree:
        # The run keeps its degree, which the second release chose as 3 for some models.
        case = read({**(overrides or {}), "velocity.degree": degree})
    if model is not None and (has_file or "modules" in header):
        raise InputError(f"{place} holds a run of a case file, so it takes no model; use overrides")
    for broken in damaged:
        warnings.warn(f"the checkpoint {broken} is damaged; falling back to {path}", stacklevel=1)
    if path is None or checkpoint is None:
        return case, None
    if case.source is None:
        changes = outside(differences(header["model"], case.plan.fingerprints), *inherited)
        case = replace(case, origin=replace(case.origin, inherited=inherited))
    else:
        # The first release kept no case in its checkpoints, so the file has to stand in.
        earlier = header.get("case") or read_tables(file)
        # The data files of then may be gone, so their checksums have to show a change.
        data = {"data": earlier.get("data", {}) | case.source.tables.get("data", {})}
        then = validated(
            without_record(earlier) | data, case.source.path, case.source.reader.modules
        )[0]
        changes = outside(
            differences(fingerprints(then.values()), fingerprints(case.filled())),
            "constants",
            *FREE,
            *inherited,
        )
        before, now = header.get("model", {}), case.plan.fingerprints
        changes += [
            key
            for key in outside(differences(before, now), *changes, *FREE)
            if "data_" in f"{before.get(key)}" or within([key], "equation")
        ]
        case = _continued(case, header, earlier, bool(changes))
    return case, Resumption(case.plan, checkpoint, path, changes, comm)


def provenance(case: Case) -> dict[str, Any]:
    """Return what a checkpoint says of its case."""
    if case.source is None:
        return {"name": case.name, "inherited": case.origin.inherited}
    places = {"modules": case.source.reader.modules, "path": case.source.path}
    return {"name": case.name, "inherited": {}, "case": saved_tables(case)} | {
        k: str(p.resolve()) for k, p in places.items()
    }


def _inherited(case: Case, header: dict[str, Any], overrides: Overrides) -> dict[str, Any]:
    """Return the keys by which a run of the first two releases goes on with its own scheme.

    A saved case file states them from then on. For a model from Python, each checkpoint does.
    """
    if not header:
        return {}
    model = case.model
    earlier = {"temperature.transport": "advective", "temperature.limiter": False}
    matters = {
        "temperature.transport": model.is_conservative and model.temperature.transport is None,
        "temperature.limiter": model.limits_temperature and model.temperature.limiter is None,
    }
    if "inherited" not in header and model.temperature.limiter is False:
        matters["temperature.limiter"] = True  # which was the default, and so is no change
    kept = header.get("inherited", earlier)
    return {key: kept[key] for key in outside(kept, *overrides) if matters[key]}


def _archive(place: Path) -> Path:
    if not place.exists():
        raise InputError(f"{place} is not the folder of a run: it does not exist")
    return place / files.CHECKPOINTS if place.is_dir() else place


def _continued(
    case: Case, header: dict[str, Any], earlier: dict[str, Any], is_changed: bool
) -> Case:
    """Return the case with the run's name, and with this change added to its history."""
    old, new = leaves(without_record(earlier)), leaves(without_record(saved_tables(case)))
    keys = [key for key in outside(old | new, *FREE) if old.get(key) != new.get(key)]
    history = list(earlier.get(RECORD, {}).get("changes", []))
    if is_changed:
        moment = {name: header["row"][name] for name in ("step", "time")}
        history.append(moment | {"before": {key: old.get(key, "") for key in keys}})

    edited = outside(within(keys, "constants"), *case.origin.overridden)
    if not case.origin.has_formulas:
        check_lost_formulas(
            case, {key.removeprefix("constants."): old[key] for key in edited if key in old}
        )
    origin = replace(
        case.origin, overridden=(*case.origin.overridden, *edited), changes=tuple(history)
    )
    return replace(case, name=header["name"], origin=origin)
