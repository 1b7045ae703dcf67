"""The verdict on each parameter that no part of the translation has read.

It passes only if `harmless.toml` lists it, or lists its subsection as that of a model which the file
has not chosen. Anything else is refused.
"""

import tomllib
from functools import cache
from pathlib import Path
from typing import Any

from ...runtime.errors import listed, quoted
from .draft import Draft
from .parameters import FLAGS


def judge_the_rest(draft: Draft) -> None:
    file = draft.top.file
    numerical = []
    for key, value in _unread(draft).items():
        choices = _harmless().get(key.replace("Particles 2/", "Particles/"))
        entry = f"{file.written(key)} = {quoted(value)}"
        if choices is None:
            if not _is_unfinished(draft, key):
                draft.refusals.append(f"{entry}, a parameter that we do not know")
        elif choices and value not in choices:
            draft.refusals.append(f"{entry}, which is not {listed(map(repr, choices), 'or')}")
        else:
            numerical.append(key.partition("/")[0])
    if numerical:
        names = listed(dict.fromkeys(numerical))
        draft.notes.append(f"Our own settings hold in place of these: {names}.")


def left_unread(draft: Draft) -> dict[str, str]:
    """Return the parameters that belong to something which was refused."""
    return {
        draft.top.file.written(key): value
        for key, value in _unread(draft).items()
        if key not in _harmless() and _is_unfinished(draft, key)
    }


def _unread(draft: Draft) -> dict[str, str]:
    file = draft.top.file
    idle = tuple(f"{name}/" for name in _models() if name not in file.opened)
    return {
        key: value
        for key, value in file.values.items()
        if key not in file.read and not key.startswith(idle)
    }


def _is_unfinished(draft: Draft, key: str) -> bool:
    """A subsection that we do not know counts as that of the plugin, if the file names one."""
    file = draft.top.file
    subsection = key.rpartition("/")[0]
    is_known = subsection in file.opened or subsection in _lists()["parameters"]
    if file.values.get("Additional shared libraries") and not is_known:
        return True
    return any(f"{key}/".startswith(f"{name}/") for name in draft.unfinished)


@cache
def _lists() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name("harmless.toml").read_text(encoding="utf-8"))


@cache
def _harmless() -> dict[str, list[str]]:
    """Return the allowed values of each harmless parameter. An empty list allows any."""
    found: dict[str, list[str]] = {}
    for subsection, kinds in _lists()["parameters"].items():
        own = {name: list[str]() for name in kinds.get("any", ())}
        own |= {name: [*FLAGS] for name in kinds.get("flags", ())}
        own |= kinds.get("choices", {})
        found |= {f"{subsection}/{name}".lstrip("/"): choices for name, choices in own.items()}
    return found


@cache
def _models() -> list[str]:
    return [f"{parent}/{name}" for parent, names in _lists()["models"].items() for name in names]
