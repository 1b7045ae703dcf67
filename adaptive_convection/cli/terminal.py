"""What the command prints: a bar on a terminal, plain lines in a log, and one message on failure."""

from __future__ import annotations

import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from ..diagnostics.column_names import BAR_SUFFIXES, derivative_column, uncertainty_column
from ..output.progress import describe, share
from ..output.scales import PLAIN, scales_of
from ..runtime.errors import PrintError, listed
from ..runtime.processes import SIZES, launched_rank

if TYPE_CHECKING:
    from ..cases.case import Case
    from ..cases.running import Watcher

PATIENCE = 5.0  # seconds to wait for the other ranks to meet the same error
QUIET_SECONDS, COMPILING_SECONDS = 30.0, 5.0  # the longest silences in a log
POINTLESS = 0.1  # a bar below this share of the uncertainty adds under 1 % to both together
GUARANTEES = {
    "constant-free": "a bound on the error, with no unknown constant",
    "up-to-a-constant": "a bound on the error only up to an unknown constant",
    "indicator": "an indicator, and no bound on the error",
}


def is_first_rank() -> bool:
    return launched_rank() == 0


def say(text: str, error: bool = False) -> None:
    if not is_first_rank():
        return
    if error:
        _complain(text)
        return
    try:
        print(text, flush=True)
    except OSError as failure:
        raise PrintError(f"cannot write to the standard output: {failure.strerror}") from failure


def _complain(text: str) -> None:
    with suppress(OSError):  # there is nowhere left to say so
        print(text, file=sys.stderr, flush=True)


def flush() -> None:
    """Drop what cannot be printed. Python would try again as it ends, and change the exit status."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def explain(case: Case) -> None:
    if case.plan.choice:
        say(case.plan.choice)
    if (rheology := case.model.physics.rheology) and rheology.inelastic:
        names = listed(rheology.inelastic)
        say(f"No shear_modulus is given for {names}, so no stress is stored there.")


@contextmanager
def progress() -> Iterator[tuple[Watcher, Callable[[int, int], None]]]:
    """Yield a watcher of the statistics' rows, and one of the kernels as they are compiled."""
    is_first = True

    def watch(case: Case, row: dict[str, float]) -> None:
        nonlocal is_first
        if is_first:
            explain(case)
        is_first = False
        show(case, row)

    def report(count: int, helpers: int) -> None:
        others = f", with {helpers} more core{'s' * (helpers > 1)} at work" * bool(helpers)
        with suppress(PrintError):  # the other ranks wait for the kernel; `watch` stops the run
            if count == 1:
                say("Compiling kernels. They are kept, so later runs of this kind start at once.")
            tell(f"compiling kernel {count}{others}")

    with _display() as (show, tell):
        yield watch, report


@contextmanager
def _display() -> Iterator[tuple[Watcher, Callable[[str], None]]]:
    if not (is_first_rank() and _is_terminal()):
        log = _Log()
        yield log, log.tell
        return
    columns = (
        BarColumn(20),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
    )
    with Progress(*columns, console=Console()) as bar:
        task = bar.add_task("setting up", total=None)

        def show(case: Case, row: dict[str, float]) -> None:
            text = describe(case.plan, row)
            bar.update(task, total=1, completed=share(case.plan, row), description=text)

        yield show, lambda text: bar.update(task, description=text)
        bar.update(task, total=1)


def _is_terminal() -> bool:
    """Open MPI gives each rank a terminal of its own, so under it the launcher's output counts."""
    if "OMPI_COMM_WORLD_RANK" not in os.environ:
        return sys.stdout is not None and sys.stdout.isatty()
    return str(Path(f"/proc/{os.getppid()}/fd/1").resolve()).startswith(("/dev/pts/", "/dev/tty"))


class _Log:
    def __init__(self) -> None:
        self._twentieth, self._spoke = -1, time.monotonic()

    def tell(self, text: str) -> None:
        if time.monotonic() - self._spoke > COMPILING_SECONDS:
            say(text)
            self._spoke = time.monotonic()

    def __call__(self, case: Case, row: dict[str, float]) -> None:
        twentieth, now = int(20 * share(case.plan, row) + 1e-9), time.monotonic()
        if (
            case.model.time.steady
            or twentieth != self._twentieth
            or now - self._spoke > QUIET_SECONDS
        ):
            say(describe(case.plan, row))
            self._twentieth, self._spoke = twentieth, now


def summarise(case: Case, summary: dict[str, Any]) -> None:
    total = summary["wall_seconds"]
    phases = sorted(summary["seconds"].items(), key=lambda item: -item[1])
    spent = sum(seconds for _, seconds in phases) or 1.0
    say("\nTime by phase")
    for name, seconds in phases:
        if seconds >= 0.005:
            say(f"  {name:<14}{seconds:9.2f} s {100 * seconds / spent:4.0f} %")
    nusselt = f"Nu = {summary['nusselt_top']:.8g}, " * case.model.temperature.is_solved
    speed = scales_of(case.model).speed.text(summary["vrms"], 8)
    say(f"\n{nusselt}Vrms = {speed} on {summary['cells']} cells")
    for name in [*case.model.scalar, *case.plan.measures]:
        for column in (name, *(f"{name}_{end}" for end in ("min", "max"))):
            if isinstance(summary.get(column), float):
                say(f"{column} = {summary[column]:.8g}")
    if "error_bars_remark" in summary:
        for line in _bars(case, summary):
            say(line)
    for line in _sensitivities(case, summary):
        say(line)
    if "ended_by" in summary:
        say(f"{summary['ended_by']} ended the run at step {summary['step']}.")
    for line in _verdict(summary):
        say(line)
    say(
        f"{summary['status'].capitalize()} after {total:.1f} s. The results are in {summary['folder']}"
    )


def _bars(case: Case, summary: dict[str, Any]) -> Iterator[str]:
    names = [key.removesuffix("_space") for key in summary if key.endswith("_space")]
    names = [name for name in names if summary.get(f"{name}_bar") is not None]
    if not case.model.temperature.is_solved:
        names = [name for name in names if not name.startswith("nusselt_")]
    if names:
        yield "\nWith error bars, and corrected by the errors in space and time:"
    for name in names:
        scale = scales_of(case.model).speed if name == "vrms" else PLAIN
        best, bar, space, time = (scale(summary[f"{name}_{end}"]) for end in BAR_SUFFIXES)
        quoted = f"{best:.8g} ± {bar:.2g} {scale.unit}"
        parts = f"space {space:+.1e}" + f", time {time:+.1e}" * (not case.model.time.steady)
        yield f"  {name:<{max(map(len, names))}} = {quoted:<26} ({parts})"
    if "accuracy_met" in summary:
        remark = summary["accuracy_remark"]
        yield (
            f"estimator.accuracy is NOT met: {remark}." if remark else "estimator.accuracy is met."
        )


def _sensitivities(case: Case, summary: dict[str, Any]) -> Iterator[str]:
    names = case.plan.smooth_results
    if not case.model.temperature.is_solved:
        names = [name for name in names if not name.startswith("nusselt_")]
    coarser = summary.get("coarser_derivatives", {})
    if names:
        yield "\nDerivatives by the constants, on this mesh and without error bars:"
    for name in names:
        for constant in case.plan.variations:
            column = derivative_column(name, constant)
            slope = "undefined" if summary[column] is None else f"{summary[column]:.6g}"
            if column in coarser:
                slope += f" ({coarser[column]:.6g} on {coarser['cells']:.0f} cells)"
            yield f"  d {name} / d {constant} = {slope}"
    if names and case.model.estimator.uncertainties:
        yield "\nUncertainty from the constants, and the numerical bar:"
        yield from filter(None, (_uncertainty(case, summary, name) for name in names))


def _uncertainty(case: Case, summary: dict[str, Any], name: str) -> str:
    spread = summary[uncertainty_column(name)]
    if spread is None:
        return ""
    scale = scales_of(case.model).speed if name == "vrms" else PLAIN
    is_goal = summary.get("goal", "").replace("-", "_") == name
    prefix = "goal" if is_goal and summary.get(f"{name}_bar") is None else name
    bar = summary.get(f"{prefix}_bar")
    value = scale(summary[name if bar is None else f"{prefix}_best"])
    start = f"  {name} = {value:.8g} ± {scale(spread):.2g} (constants)"
    if bar is None:
        return f"{start} {scale.unit}".rstrip() + "; it has no numerical bar"
    advice = "; a finer mesh is pointless" if bar < POINTLESS * spread else ""
    return f"{start} ± {scale(bar):.2g} (numerical) {scale.unit}".rstrip() + advice


def _verdict(summary: dict[str, Any]) -> Iterator[str]:
    """Say what the estimate is, and whether it met the tolerance."""
    if "goal" in summary:
        yield (
            f"{summary['goal']} = {summary['goal_best']:.9g} ± {summary['goal_bar']:.2g} "
            f"(the computed {summary['goal_value']:.9g}, corrected by its estimated error)"
        )
    for kind, name, column in (("estimate",) * 3, ("bound", "space-time sum", "bound_total")):
        if guarantee := summary.get(f"{kind}_guarantee"):
            remark = f": {text}" if (text := summary[f"{kind}_remark"]) else ""
            growth = ", with its Gronwall factor," * (kind == "bound")
            yield f"The {name} {summary[column]:.3e}{growth} is {GUARANTEES[guarantee]}{remark}."
    if summary.get("tolerance_met") is False and summary["estimate"] > summary["tolerance"]:
        yield (
            "The estimate is above adapt.tolerance; raise adapt.max_cells, max_cycles or "
            "max_level, whichever ended the run."
        )
    elif summary.get("tolerance_met") is False:
        yield "adapt.tolerance is not met: the estimate is below it, but cannot be trusted yet."


def fail(error: BaseException, status: int, expected: bool) -> NoReturn:
    """End all ranks with one message, whether all of them met the error or only some."""
    message = "error: " + " ".join(str(error).split())
    if not expected:
        place = traceback.extract_tb(error.__traceback__)[-1]
        message = f"error: {type(error).__name__}: {message[7:]} (at {place.filename}, line {place.lineno})"
        if os.environ.get("ADAPTIVE_CONVECTION_TRACEBACK"):
            message = "".join(traceback.format_exception(error)) + message
    if any(os.environ.get(name, "1") != "1" for name in SIZES):
        import_module(
            "mpi4py.MPI"
        )  # ranks that have not failed would wait for this one to start it
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or mpi.COMM_WORLD.size == 1:
        say(message, error=True)
        if not is_first_rank():
            time.sleep(1.0)  # the launcher ends every rank when one exits, so let the first speak
        sys.exit(status)

    # Each failing rank tells the others. The lowest that is heard from speaks for all.
    world, tag = mpi.COMM_WORLD, 30_000
    notices = [world.isend(None, rank, tag) for rank in range(world.size)]
    deadline, failed = time.monotonic() + PATIENCE, {world.rank}
    while len(failed) < world.size and time.monotonic() < deadline:
        failed |= {rank for rank in range(world.size) if world.iprobe(rank, tag)}
        time.sleep(0.01)
    del notices
    if world.rank == min(failed):
        where = f" (on rank {world.rank})" * (len(failed) < world.size)
        _complain(message + where)
        time.sleep(1.0)  # an abort may drop what the launcher has not passed on yet
    else:
        time.sleep(PATIENCE)
    flush()
    world.Abort(status)  # Slurm would leave the others running if this rank merely exited
    os._exit(status)  # in case the library returns
