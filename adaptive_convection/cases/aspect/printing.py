"""The text of a translated case file."""

import textwrap
from typing import Any

import tomli_w

from ...runtime.keys import Overrides, leaves, overridden
from .algebra import MISSING, number
from .draft import Draft
from .verdict import left_unread

ORDER = (
    *("", "constants", "data", "domain", "physics", "temperature", "velocity", "surface"),
    *("composition", "time", "adapt", "solver", "measure", "output"),
)
GAP_ADVICE = (
    f"This case cannot run yet. Supply what `gaps` lists, put a formula or a setting in place of "
    f"each {MISSING}, and then delete `gaps`."
)


def case_text(draft: Draft, overrides: Overrides | None = None) -> str:
    """Return the case file, with the keys of `overrides` changed."""
    lines = _heading(draft)
    tables = _tables(draft, overrides or {})
    for table in sorted(tables, key=_rank):
        lines.append("")
        if table:
            lines.append(f"[{_key(table)}]")
        for key, value in tables[table].items():
            line = f"{_key(key)} = {_value(value)}"
            remark = draft.remarks.get(f"{table}.{key}")
            if remark and value == draft.get(table, key):
                line += f"  # {_plain(remark)}"
            lines.append(line)
    return "\n".join(lines) + "\n"


def _heading(draft: Draft) -> list[str]:
    name = _plain(draft.top.file.path.name)
    lines = [f"# Translated from {name}, with ASPECT's defaults filled in."]
    unread = [f"{key} = {value}" for key, value in left_unread(draft).items()]
    lists = {
        "Gaps": [GAP_ADVICE] if draft.refusals else [],
        "The parameters that belong to the gaps": unread,
        "The equations": draft.cautions,
        "Numerics and output": draft.notes,
    }
    for title, entries in lists.items():
        if entries:
            lines += ["#", f"# {title}:"]
        for entry in dict.fromkeys(entries):
            lines += textwrap.wrap(
                _plain(entry), 100, initial_indent="# - ", subsequent_indent="#   "
            )
    return lines


def _tables(draft: Draft, overrides: Overrides) -> dict[str, dict[str, Any]]:
    """Return the keys by their table, without the constants and the data that no formula needs."""
    homes = {
        f"{table}.{key}".lstrip("."): table for table, keys in draft.tables.items() for key in keys
    }
    given = {key: draft.get(table, key.removeprefix(f"{table}.")) for key, table in homes.items()}
    if draft.refusals:
        given["gaps"] = list(dict.fromkeys(draft.refusals))
    used = [value for key, value in given.items() if not key.startswith(("constants.", "data."))]
    used += [*draft.overrides.values(), "yr"]
    names = draft.names_in(used)
    kept = {f"constants.{name}": value for name, value in draft.constants_of(used).items()}
    for key, value in given.items():
        kind, name, *_ = f"{key}.".split(".")
        if kind != "constants" and (kind != "data" or name in names):
            kept[key] = value

    tables: dict[str, dict[str, Any]] = {}
    for key, value in leaves(overridden(overridden({}, kept), overrides)).items():
        table = homes.get(key) or _home(key, draft)
        tables.setdefault(table, {})[key.removeprefix(f"{table}.")] = value
    return tables


def _home(key: str, draft: Draft) -> str:
    """Return the table for a key that the user has added."""
    fitting = [table for table in draft.tables if key.startswith(f"{table}.")]
    return max(fitting, key=len, default=key.rpartition(".")[0] and key.partition(".")[0])


def _rank(table: str) -> tuple[int, int]:
    """A table comes before those inside it, which its dotted keys could not extend afterwards."""
    kind = table.partition(".")[0]
    return ORDER.index(kind) if kind in ORDER else len(ORDER), table != kind


def _key(dotted: str) -> str:
    return ".".join(tomli_w.dumps({part: 0}).removesuffix(" = 0\n") for part in dotted.split("."))


def _value(value: Any) -> str:
    if isinstance(value, float) and abs(value) < float("inf"):
        return number(value)
    if not isinstance(value, list):
        return tomli_w.dumps({"v": value}).removeprefix("v = ").strip()
    entries = [_value(each) for each in value]
    if len(line := ", ".join(entries)) < 90:
        return f"[{line}]"
    is_numeric = not any(isinstance(each, str | list) for each in value)
    rows = textwrap.wrap(line, 96) if is_numeric else [f"{entry}," for entry in entries]
    return "[\n" + "".join(f"    {row}\n" for row in rows) + "]"


def _plain(text: str) -> str:
    return "".join(each if each.isprintable() else " " for each in text)
