"""Our changes to the way in which PyOP2 keeps kernels on the disk; check them at a new release.

Left alone, PyOP2 loads whatever file it finds, for whichever processor that was compiled. It starts
the compiler merely to name a file, and its ranks wait for ever if only some of them find that file.
"""

import hashlib
import inspect
import pickle
import platform
import subprocess
import textwrap
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO

import loopy
from mpi4py import MPI
from petsc4py import PETSc
from pyop2 import caching, compilation
from pyop2.configuration import configuration
from pyop2.exceptions import CompilationError

from .caches import processor, read_sealed, sealed, unsealed, write_sealed
from .errors import RunError
from .parallel import on_every_rank

_make_library = inspect.unwrap(compilation.make_so)  # without PyOP2's own store


class _AnyCompiler(compilation.Compiler):
    """Stands for PETSc's compiler until something has to be compiled."""


def guard_kernel_store() -> None:
    """Make Firedrake check each stored kernel, and build it again if it is damaged."""
    caching.DictLikeDiskAccess.read = _read_pickle
    caching.DictLikeDiskAccess.write = _write_pickle
    compilation.make_so = _library
    if compilation._compiler is None:
        compilation.set_default_compiler(_AnyCompiler)
    loopy.set_caching_enabled(False)  # it stores, unchecked, what PyOP2 stores again


def _read_pickle(_: Any, file: BinaryIO) -> Any:
    payload = unsealed(file.read(), Path(file.name))
    if payload is not None:
        with suppress(Exception):  # one from other versions of the libraries can fail in any way
            return pickle.loads(payload)
    raise FileNotFoundError  # which PyOP2 takes for a miss


def _write_pickle(_: Any, file: BinaryIO, value: Any) -> None:
    file.write(sealed(pickle.dumps(value), Path(file.name)))


def _library(compiler: Any, code: str, extension: str, comm: MPI.Comm) -> Path:
    """Return the file of some code's library. The ranks may differ in processor and in disk."""
    path = _library_path(compiler, code, extension)
    is_missing = read_sealed(path) is None
    missing = comm.allgather(path.name if is_missing else None)
    if not any(missing):
        return path

    def build() -> bytes | None:
        if not is_missing or missing.index(path.name) != comm.rank:
            return None  # one rank builds for all that lack the same file
        library = _compile(compiler, code, extension)
        write_sealed(path, library)
        return library

    def keep() -> None:
        if is_missing and read_sealed(path) is None:
            write_sealed(path, libraries[missing.index(path.name)])

    libraries = comm.allgather(on_every_rank(comm, build))
    on_every_rank(comm, keep)
    return path


def _library_path(compiler: Any, code: str, extension: str) -> Path:
    """Name a library by its source, the chosen flags and what it needs in order to run."""
    source = compilation._make_so_hashkey(compiler, code, extension, None)
    key = source, processor(), platform.libc_ver(), PETSc.Sys.getVersion()
    digest = hashlib.sha256(repr(key).encode()).hexdigest()
    return Path(configuration["cache_dir"], digest[:2], f"{digest[2:32]}.so")


def _compile(compiler: Any, code: str, extension: str) -> bytes:
    if isinstance(compiler, _AnyCompiler):
        family = _family(compiler.cxx if extension == "cpp" else compiler.cc)
        flags = compiler._extra_compiler_flags, compiler._extra_linker_flags
        compiler = family(*flags, debug=compiler._debug)
    try:
        return _make_library(compiler, code, extension, MPI.COMM_SELF).read_bytes()
    except CompilationError as error:
        raise RunError(f"a kernel did not compile: {' '.join(str(error).split())}") from error


@cache
def _family(program: str) -> Any:
    """Return PyOP2's class for a compiler, or say why that does not start."""
    try:
        subprocess.run(
            [program, "--version"], check=True, capture_output=True, text=True, errors="replace"
        )
    except OSError as error:
        cause = error.strerror
    except subprocess.CalledProcessError as error:
        # Open MPI's wrapper frames its message in dashes, and goes on for a second paragraph.
        paragraph = error.stderr.strip("-\n").partition("\n\n")[0]
        cause = textwrap.shorten(paragraph, 200).rstrip(".") or f"exit status {error.returncode}"
    else:
        return compilation.sniff_compiler(program, MPI.COMM_SELF)
    raise RunError(
        f"a kernel is not in the cache, and the compiler '{program}' does not start ({cause}); "
        "install a C compiler or load its module"
    )
