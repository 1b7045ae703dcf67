"""Where and how compiled kernels are kept, also when the installation or the home is read-only."""

import hashlib
import os
import platform
import sqlite3
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import closing, suppress
from functools import cache
from pathlib import Path

SEAL_SIZE = hashlib.sha256().digest_size
KEY_LENGTH = 30  # an entry's key starts the name of its file, and of PyOP2's draft of that
CPU_INFO = Path("/proc/cpuinfo")
# What -march=native goes by, on x86 and on Arm. A model can have features that Linux does not list.
CPU_FEATURES = {"flags", "Features"}
CPU_MODEL = {"vendor_id", "cpu family", "model", "CPU implementer", "CPU part"}


def cache_folders() -> Iterator[Path]:
    """Yield the places for compiled kernels, the best first. They need not exist yet."""
    if chosen := os.environ.get("FIREDRAKE_CACHE_DIR"):
        yield Path(chosen)
    with suppress(RuntimeError):  # a user may have no home
        caches = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        yield Path(caches, "adaptive-convection", "kernels")
    with suppress(OSError):
        folder = Path(tempfile.gettempdir(), f"adaptive-convection-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o022:  # its files will be run
            yield folder


def has_no_kernels() -> bool:
    """Tell, without starting Firedrake, whether its cache is known to be empty."""
    folder = os.environ.get("FIREDRAKE_CACHE_DIR")
    return folder is not None and not os.path.exists(Path(folder, "pyop2"))  # noqa: PTH110


def give_firedrake_a_cache() -> None:
    """If Firedrake could not write to the folder that it would choose, name another one."""
    with suppress(RuntimeError):
        if _is_writable(_firedrake_s_folder()):
            return
    if folder := next(filter(_is_writable, cache_folders()), None):
        os.environ["FIREDRAKE_CACHE_DIR"] = str(folder)


def remove_damaged_databases() -> None:
    """Loopy opens its databases as Firedrake is imported, and fails if one of them is damaged."""
    with suppress(RuntimeError, OSError):
        folder = Path(os.environ.get("XDG_CACHE_HOME") or _firedrake_s_folder(), "pytools")
        for path in filter(_is_damaged_database, folder.absolute().glob("pdict-*-loopy-*.sqlite")):
            path.unlink(missing_ok=True)


def sealed(payload: bytes, path: Path) -> bytes:
    """Add a checksum of an entry and its key. At the end, it disturbs neither linker nor `pickle`."""
    key = path.name[:KEY_LENGTH].encode()
    return payload + hashlib.sha256(key + payload).digest()


def unsealed(content: bytes, path: Path) -> bytes | None:
    """Return what was sealed, or None if it has changed since or belongs to another key."""
    payload = content[:-SEAL_SIZE]
    return payload if sealed(payload, path) == content else None


def read_sealed(path: Path) -> bytes | None:
    """Return what `write_sealed` wrote, or None if the file is missing, unreadable or damaged."""
    try:
        return unsealed(path.read_bytes(), path)
    except OSError:
        return None


def write_sealed(path: Path, payload: bytes) -> None:
    """Write a file so that other processes see all of it or nothing."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{uuid.uuid4().hex}.part")
    try:
        draft.write_bytes(sealed(payload, path))
        draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise OSError(error.errno, error.strerror, str(path)) from error


@cache
def processor() -> tuple[str, ...]:
    """Describe the processor. One whose features are not known shares code with no other host."""
    facts = {}
    with suppress(OSError), CPU_INFO.open(errors="replace") as lines:
        for line in lines:
            if line.isspace():
                break  # the other cores are alike, and slow to list
            name, _, value = line.partition(":")
            facts[name.strip()] = value.strip()
    if CPU_FEATURES.isdisjoint(facts):
        return platform.machine(), platform.node()
    return platform.machine(), *(facts.get(name, "") for name in sorted(CPU_FEATURES | CPU_MODEL))


def _firedrake_s_folder() -> Path:
    base = sys.prefix if os.access(sys.prefix, os.W_OK) else "~"
    return Path(os.environ.get("FIREDRAKE_CACHE_DIR") or f"{base}/.cache").expanduser()


def _is_damaged_database(path: Path) -> bool:
    try:
        with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True, timeout=0)) as database:
            database.execute("SELECT count(*) FROM sqlite_master")
    except sqlite3.DatabaseError as error:  # one that is merely in use has another code
        return error.sqlite_errorcode in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
    return False


def _is_writable(folder: Path) -> bool:
    """Tell whether files can be made in a folder, once that is made itself."""
    nearest = next(filter(os.path.exists, (folder.absolute(), *folder.absolute().parents)))
    return nearest.is_dir() and os.access(nearest, os.W_OK)
