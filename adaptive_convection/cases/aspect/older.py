"""The parameters of ASPECT 1.1 to 3.0 under the names and values of 3.1.0-pre.

The names are listed in `older.toml`. A removed parameter that changed the equations and has no
successor stays as it is, so that the translation refuses it like any other unknown one.
"""

import re
import tomllib
from functools import cache
from importlib.resources import files
from typing import Any

from .older_file import PLASTIC, Modernised, entries, is_under
from .older_meanings import keep_meanings, keep_reference_viscosity
from .older_weakening import choose_mechanism

LAYERED = ("Data file names", "Interpolation scheme")
SHARED_WITH_LAYERED = ("Data directory", "Data file name", "Scale factor")


def modernised(values: dict[str, str]) -> Modernised:
    """Bring parameters, given by full name in the order in which they were last set, up to date."""
    file = Modernised(dict(values))
    _rename_keys(file)
    _free_surface(file)
    _particle_count(file)
    _layered_data(file, "Initial temperature model")
    _layered_data(file, "Initial composition model")
    _rename_values(file)
    keep_reference_viscosity(file, _tables()["reference_viscosities"])
    _drop_removed(file)
    choose_mechanism(file)
    keep_meanings(file)
    file.notes = list(dict.fromkeys(file.notes))
    file.refusals = list(dict.fromkeys(file.refusals))
    return file


@cache
def _tables() -> dict[str, Any]:
    return tomllib.loads((files(__package__) / "older.toml").read_text(encoding="utf-8"))


def _newest_name(key: str) -> str:
    if key in _tables()["keys"]:
        return _newest_name(_tables()["keys"][key])
    for old, new in _tables()["subsections"].items():
        if key.startswith(f"{old}/"):
            return _newest_name(new + key.removeprefix(old))
    return key


def _rename_keys(file: Modernised) -> None:
    aliases = _tables()["aliases"]
    for old, value in file.written.items():
        new = aliases.get(old) or _newest_name(old)
        if new in aliases.values():
            # For ASPECT the two names are one parameter, whose last value holds.
            file.remove(new)
        # A file that ASPECT wrote has both ways to choose a model, with one of them blank.
        is_choice = new.endswith("/List of model names")
        if is_choice and (value == "unspecified" or not value):
            continue
        file.put(new, value, old)


def _free_surface(file: Modernised) -> None:
    key = "Free surface/Free surface boundary indicators"
    value = ", ".join(f"{side}: free surface" for side in file.words(key))
    origin = file.remove(key)
    if value:
        file.put("Mesh deformation/Mesh deformation boundary indicators", value, origin)


def _particle_count(file: Modernised) -> None:
    key = "Particles/Number of particles"
    generator = file.values.get("Particles/Particle generator name", "random uniform")
    new = _tables()["particle_counts"].get(generator)
    if new and key in file.values:
        count = file.values[key]
        file.put(new, count, file.remove(key))
    file.drop(key, "the chosen generator does not read it")


def _layered_data(file: Modernised, section: str) -> None:
    """Move the parameters of "ascii data layered" out of the subsection of "ascii data"."""
    old = f"{section}/Ascii data model"
    new = f"{section}/Ascii data layered"
    if not file.chooses(section, "ascii data layered"):
        for name in LAYERED:
            file.drop(f"{old}/{name}", "the model that read it is not chosen")
        return
    if file.has(new):
        return
    for name in (*LAYERED, *SHARED_WITH_LAYERED):
        key = f"{old}/{name}"
        if key in file.values:
            file.put(f"{new}/{name}", file.values[key], file.origin(key))
        if name in LAYERED or not file.chooses(section, "ascii data"):
            file.remove(key)


def _rename_values(file: Modernised) -> None:
    tables = _tables()
    for key, value in file.values.items():
        if value in tables["choices"].get(key, {}):
            file.values[key] = tables["choices"][key][value]
        elif key in tables["list_entries"]:
            words = entries(value)
            renamed = [tables["list_entries"][key].get(word, word) for word in words]
            if renamed != words:
                file.values[key] = ", ".join(dict.fromkeys(renamed))
        elif key in tables["boundary_lists"]:
            file.values[key] = re.sub(r"(^|,)(\s*)(\w+)", _newest_boundary, value)
        for old, new in tables["folders"].items():
            if value.startswith(old):
                file.values[key] = new + value.removeprefix(old)


def _newest_boundary(entry: re.Match[str]) -> str:
    comma, space, name = entry.groups()
    return f"{comma}{space}{_tables()['boundaries'].get(name, name)}"


def _drop_removed(file: Modernised) -> None:
    for reason, keys in _tables()["dropped"].items():
        for key in keys:
            file.drop(key, reason)
    for model, names in _tables()["owned"].items():
        section = names[0].partition("/")[0]
        owned = [key for key in file.values if is_under(key, names)]
        if owned and not file.chooses(section, model):
            for key in owned:
                file.remove(key)
            file.notes.append(f"The old parameters of {model!r} are left out, as it is not chosen.")
    for key, position in _tables()["kept_positions"].items():
        if key in file.values and file.flag(key) == position:
            file.drop(key, "ASPECT now always works this way")
    key = f"{PLASTIC}Include viscoelasticity"
    if key in file.values and file.flag(key) == file.flag("Formulation/Enable elasticity"):
        file.drop(key, "Formulation/Enable elasticity says the same")
