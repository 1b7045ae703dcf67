"""Follows a page of the manual as a reader would, in the working folder.

A block whose first comment is a file's name is saved under it. Other blocks of `python` run in turn, and
those of `sh` in a shell. A block of `text` shows what the command before it prints.
"""

import os
import re
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import pytest

from support import ROOT

BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
FILE = re.compile(r"(?:#!.*\n)?# ([\w-]+\.\w+)\n")
NUMBER = re.compile(r"-?\d[\d,]*\.?\d*(?:e[-+]?\d+)?")
STAND_INS = f"""
make() {{ command make --dry-run --directory '{ROOT}' "$@" >/dev/null; }}
source() {{ test -f '{ROOT}'/"$1"; }}
sbatch() {{ for turn in start resume; do SCRATCH=$PWD bash -e "$1"; done; }}
srun() {{ mpiexec -n 2 "$@" --set time.end=1e-5; }}
export -f srun
"""


def follow(page, programs=None):
    """Return the names that the page's Python defines."""
    names, blocks = {}, [*BLOCK.findall((ROOT / page).read_text()), ("", "")]
    for (language, text), (following, shown) in pairwise(blocks):
        if file := FILE.match(text):
            Path(file[1]).write_text(text)
        elif language == "python":
            exec(text, names)
        elif language == "sh":
            shell(text, shown * (following == "text"), programs or Path(sys.executable).parent)
        else:
            assert language == "text", f"nothing checks this block:\n{text}"
    return names


def shell(commands, shown, programs):
    variables = {k: v for k, v in os.environ.items() if not k.startswith(("OMPI_", "PMIX_"))}
    variables["PATH"] = f"{programs}{os.pathsep}{variables['PATH']}"
    variables |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    variables["OMPI_MCA_rmaps_base_oversubscribe"] = "1"
    variables["PRTE_MCA_rmaps_default_mapping_policy"] = ":oversubscribe"
    result = subprocess.run(
        ["bash", "-ec", STAND_INS + commands], env=variables, capture_output=True, text=True
    )
    printed = result.stdout + result.stderr
    assert result.returncode == 2 * shown.startswith("error:"), printed
    assert ("warning:" in printed) == ("warning:" in shown), printed
    for line in shown.splitlines():
        assert any(agree(line, other) for other in printed.splitlines()), f"{line}\n\n{printed}"


def agree(shown, printed):
    """An ellipsis ends what is compared, and numbers may differ by a few per cent."""
    shown, cut, _ = shown.partition("…")
    expected, words = (NUMBER.sub("#", line).split() for line in (shown, printed))
    if words[: len(expected) if cut else None] != expected:
        return False
    wanted, found = (
        [float(each.replace(",", "")) for each in NUMBER.findall(line)] for line in (shown, printed)
    )
    return found[: len(wanted)] == pytest.approx(wanted, rel=0.05)
