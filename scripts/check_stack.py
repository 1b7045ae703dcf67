"""Refuse an environment whose compiled packages are not those that setup.cfg asks for.

Left alone, pip would try to build other versions of them on top of it.
"""

import sys
from configparser import ConfigParser
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from packaging.requirements import Requirement  # Firedrake depends on it

STACK = ("firedrake", "mpi4py", "numpy", "slepc4py")


def fault(requirement: Requirement) -> str | None:
    try:
        found = version(requirement.name)
    except PackageNotFoundError:
        return f"it lacks {requirement.name}"
    if requirement.specifier.contains(found, prereleases=True):
        return None
    return f"it has {requirement.name} {found}, but this release needs {requirement}"


if __name__ == "__main__":
    setup = ConfigParser()
    setup.read(Path(__file__).parent.parent / "setup.cfg", encoding="utf-8")
    requirements = map(Requirement, setup["options"]["install_requires"].strip().splitlines())
    if faults := [text for one in requirements if one.name in STACK and (text := fault(one))]:
        sys.exit(
            f"error: cannot use the environment of {sys.executable}: {'; '.join(faults)}. "
            "Mend that, or deactivate it and run make again, which builds a Firedrake that fits."
        )
