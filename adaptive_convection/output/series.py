"""The lists of frames that ParaView opens."""

from pathlib import Path


def frames_of(path: Path) -> list[str]:
    """Return the entries that are whole, also of a series that a crash has left open."""
    lines = path.read_text(errors="replace").splitlines() if path.exists() else []
    return [line for line in lines if line.lstrip().startswith("<DataSet") and line.endswith("/>")]
