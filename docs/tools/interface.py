"""Write the reference of both packages from their docstrings, below the marker in their pages."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

import adaptive_convection
import estimators

MARKER = "<!-- The rest is generated from the docstrings by `make docs`. -->\n"
PAGES = {"api.md": adaptive_convection, "estimators-api.md": estimators}
# The methods and properties that later releases will keep.
MEMBERS = {
    "AdaptiveMesh": "mesh levels adapt transfer union",
    "Callback": "schedule begin finish save",
    "Coefficient": "at ufl",
    "Equation": "on features",
    "Equilibrated": "error",
    "Estimate": "from_terms",
    "Estimator": "estimate prepare",
    "FittedProblem": "update gronwall_rate weight_ratio",
    "FormResidual": "estimate cell_residuals",
    "Geometry": "mesh sides place",
    "Goal": "estimate",
    "GoalEstimate": "best",
    "Hierarchical": "estimate local_errors",
    "Indicator": "estimate prepare",
    "Marking": "mark",
    "Measure": "evaluate",
    "Model": "changed sides",
    "Part": "residual rate transport formula",
    "Robust": "error",
    "SavedRun": "statistics summary times fields sample line surface spectrum plot film",
    "Simulation": "from_case step run stop ended_by time mesh fields solution statistics estimate"
    " viscosity_sensitivity table set add write_to plot save load",
    "Solution": "time time_derivative stokes expression steady_forms",
    "SpaceTimeBound": "start add_step total log_bound is_bound guarantee remark state restore",
    "StokesResidual": "estimate",
}


def reference(package: ModuleType) -> str:
    names = sorted(package.__all__, key=str.lower)
    return MARKER + "".join(f"\n{part}\n" for name in names for part in _entry(package, name))


def _entry(package: ModuleType, name: str) -> Iterator[str]:
    thing = getattr(package, name)
    is_table = hasattr(thing, "model_fields") and name not in ("Model", "Schedule")
    yield f"## `{name}`"
    if not is_table and (signature := _signature(thing)) not in ("", "()"):
        yield f"`{name}{signature}`"
    sections = _sections(thing)
    example = sections.pop("Example")
    if is_table and name != "Unknown":  # which no case file has
        sections.pop("Args", None)
        keys = ", ".join(f"`{key}`" for key in thing.model_fields)
        sections[""] += f"\n\nIts arguments are the [keys](case-files.md#keys) {keys}."
    yield from _prose(sections)
    for member in MEMBERS.get(name, "").split():
        found = inspect.getattr_static(thing, member)
        signature = "" if isinstance(found, property | cached_property) else _signature(found)
        parts = _sections(getattr(thing, member))
        parts.pop("Example", None)
        text = "\n\n".join(_prose(parts))
        yield f"- `{member}{signature}`: " + textwrap.indent(text, "  ").lstrip()
    yield f"```pycon\n{example}\n```"


def _signature(thing: Any) -> str:
    """Return the arguments and their defaults, without the annotations."""
    try:
        signature = inspect.signature(getattr(thing, "__func__", thing))
    except ValueError:  # an error has only its message
        return ""
    kept = [
        each.replace(annotation=each.empty)
        for name, each in signature.parameters.items()
        if name not in ("self", "cls")
    ]
    text = str(inspect.Signature(kept))
    text = re.sub(r"<mpi4py[^>]*>", "COMM_WORLD", text)
    return re.sub(r"<[^,]*>|\{.+\}", "…", text)


def _sections(thing: Any) -> dict[str, str]:
    first, *rest = re.split(r"^(\w+):\n", inspect.getdoc(thing) or "", flags=re.MULTILINE)
    bodies = (textwrap.dedent(body).strip() for body in rest[1::2])
    return {"": first.strip()} | dict(zip(rest[::2], bodies, strict=True))


def _prose(sections: dict[str, str]) -> Iterator[str]:
    for heading, body in sections.items():
        items = re.findall(r"^(\*{0,2}\w+): (.*(?:\n .*)*)", body, flags=re.MULTILINE)
        if heading and items:
            title = {"Args": "Argument", "Attributes": "Attribute"}.get(heading, heading)
            rows = (f"| `{key}` | {_cell(text)} |" for key, text in items)
            yield "\n".join([f"| {title} | Meaning |", "|---|---|", *rows])
        else:
            yield f"{heading}: {body}" if heading else body


def _cell(text: str) -> str:
    return " ".join(text.split()).replace("|", r"\|")


if __name__ == "__main__":
    for name, package in PAGES.items():
        page = Path(__file__).parents[1] / name
        page.write_text(page.read_text("utf-8").partition(MARKER)[0] + reference(package), "utf-8")
