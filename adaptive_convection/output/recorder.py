"""Watches a run and writes its folder."""

import json
import time
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..cases.saved import saved_tables, saved_text
from ..cases.setup import Setup
from ..runtime import timing
from ..runtime.errors import InputError
from ..runtime.parallel import on_first_rank, write_failure
from ..simulation.simulation import State
from . import files, paraview, statistics
from .checkpoints import Checkpoint, write_checkpoint
from .statistics import Row

FRAMES = 20


class Recorder:
    """All ranks call each method; the first one writes."""

    def __init__(self, state: State, folder: Path, started: float) -> None:
        self._state, self.folder, self._started = state, folder, started
        self._case, self._comm = state.setup.case, state.comm
        self._statistics = folder / files.STATISTICS
        self.row: Row = {}
        self._frames, self._framed_step, self._saved_step = 0, -1, -1
        self._identity: dict[str, Any] = {  # what each checkpoint says of the case
            "name": state.setup.name,
            "modules": str(state.setup.modules),
            "structure": state.setup.structure,
            "case": saved_tables(state.setup),
        }

    def begin(self, header: dict[str, Any] | None = None, keeps_case: bool = False) -> None:
        """Write the case. With a checkpoint's header, first cut the output back to it."""
        if header is not None:
            self.row, self._frames = header["row"], header["frames"]
            self._framed_step, self._saved_step = header["framed_step"], header["row"]["step"]
            self._started -= self.row["wall_seconds"]

        def write() -> bool:
            if self.row:
                statistics.cut_back(self._statistics, self.row)
            else:
                self._statistics.unlink(missing_ok=True)
            has_last_frame = paraview.keep_frames(self.folder, self._frames)
            if not keeps_case:
                write_case(self.folder, self._state.setup)
            self._write_summary("running")
            return has_last_frame

        if not on_first_rank(self._comm, write):
            self._framed_step = -1

    @timing.phase("output")
    def record(self) -> Row:
        """Record the state after a step or cycle."""
        is_frame = self._frame_is_due()
        row = self._measure(is_frame)
        on_first_rank(self._comm, lambda: statistics.append_row(self._statistics, row))
        self.row = row
        if is_frame:
            self._write_frame()
        if self._state.clock.index % self._case.output.checkpoint_every == 0:
            self.checkpoint()
        if self._state.clock.index == 0 and not self._case.time.steady:
            self._doubt()
        return row

    @timing.phase("output")
    def checkpoint(self) -> None:
        step = self._state.clock.index
        if step == self._saved_step:
            return
        progress, arrays = self._state.save()
        header = self._identity | {
            "progress": progress,
            "row": self.row,
            "frames": self._frames,
            "framed_step": self._framed_step,
        }

        def write() -> None:
            statistics.synchronise(self._statistics)
            write_checkpoint(self.folder / files.CHECKPOINTS, step, Checkpoint(header, arrays))

        on_first_rank(self._comm, write)
        self._saved_step = step

    def finish(self, stopped_by: str = "") -> dict[str, Any]:
        """Write the last checkpoint, frame and pictures of a sound state, and the summary."""
        with timing.phase("output"):
            self.checkpoint()
            self._state.estimate()
            if self._case.output.paraview and self._framed_step != self._state.clock.index:
                self._write_frame()
            if self._case.output.plots:
                self._plot()
        extra: dict[str, Any]
        if stopped_by:
            status, extra = "interrupted", {"stopped_by": stopped_by}
        else:  # the row of an older checkpoint may lack some of the indicator's columns
            indicator = self._state.indicator
            status, extra = "finished", indicator.statistics() | indicator.verdict()
        if doubt := self._doubt():
            extra["flow_remark"] = doubt
        return on_first_rank(self._comm, lambda: self._write_summary(status, **extra))

    def record_failure(self, message: str) -> None:
        """Leave what can still be written; the other ranks may be anywhere."""
        if self._comm.rank == 0:
            try:
                self._write_summary("failed", message=message)
                if self._case.output.plots and self.row:
                    from .plots import plot_history

                    plot_history(
                        self.folder, statistics.read_rows(self._statistics), self._case.time.steady
                    )
            except (OSError, InputError):
                pass  # the failure itself is what the user needs to hear of

    def _measure(self, is_frame: bool) -> Row:
        state, case = self._state, self._case
        model, clock = state.model, state.clock
        row: Row = {"step": clock.index, "time": clock.time, "time_step": clock.step}
        row |= {"cells": len(model.grid), "temperature_dofs": model.energy.unknowns}
        with timing.phase("statistics"):
            row |= state.diagnostics.statistics()
            errors = state.diagnostics.errors()
        is_due = (
            case.time.steady
            or clock.time == case.time.end
            or clock.index % state.setup.adapt.every == 0
        )
        if is_due or is_frame or "error" in errors or state.bound:
            row |= {
                "estimate": state.estimate().total,
                "estimate_step": clock.index,
            } | state.indicator.statistics()
        else:
            row |= {name: self.row[name] for name in ("estimate", "estimate_step")}
        row |= errors
        if "error" in row:
            row["effectivity"] = row["estimate"] / row["error"] if row["error"] else 0.0
        row |= state.bound.statistics() if state.bound else {}
        row |= {
            "stokes_iterations": model.flow.iterations,
            "energy_iterations": model.energy.iterations,
        }
        return row | {"wall_seconds": round(time.perf_counter() - self._started, 3)}

    def _doubt(self) -> str:
        """Warn if the flow is unresolved."""
        if doubt := self._state.model.flow.doubt():
            warnings.warn(doubt, stacklevel=1)
        return doubt

    def _frame_is_due(self) -> bool:
        clock, output, end = self._state.clock, self._case.output, self._case.time.end
        if not output.paraview or output.every:
            return output.paraview and clock.index % (output.every or 1) == 0
        if end is None:
            return False
        before, now = (int(FRAMES * t / end + 1e-9) for t in (clock.time - clock.step, clock.time))
        return clock.index == 0 or now > before

    def _write_frame(self) -> None:
        state = self._state
        moment = state.clock.index if self._case.time.steady else state.clock.time
        try:
            paraview.write_frame(self.folder, state.model, state.estimate(), self._frames, moment)
        except OSError as error:
            if self._comm.rank == 0:
                with suppress(OSError):
                    paraview.keep_frames(self.folder, self._frames)
            raise write_failure(error) from None
        self._frames, self._framed_step = self._frames + 1, state.clock.index

    def _plot(self) -> None:
        from .plots import Scene, plot_history, plot_state  # Matplotlib is slow to import

        state, steady = self._state, self._case.time.steady
        scene = Scene(
            state.model.grid, state.model.physics.fields, state.estimate().cells.dat.data_ro
        )

        def draw() -> None:
            when = "steady state" if steady else f"t = {state.clock.time:.4g}"
            plot_state(self.folder, scene, when, state.indicator.name)
            plot_history(self.folder, statistics.read_rows(self._statistics), steady)

        on_first_rank(self._comm, draw)

    def _write_summary(self, status: str, **extra: Any) -> dict[str, Any]:
        state = self._state
        wall = time.perf_counter() - self._started
        summary: dict[str, Any] = {"case": state.setup.name, "status": status, **self.row}
        summary |= {
            "wall_seconds": round(wall, 3),
            "ranks": self._comm.size,
            "alpha": state.progress.alpha,
        }
        summary["indicator"] = state.setup.adapt.indicator
        if "tolerance_met" in extra:
            summary["tolerance"] = state.setup.adapt.tolerance
        summary |= extra
        summary["seconds"] = {name: round(spent, 3) for name, spent in timing.seconds.items()}
        files.write_atomically(self.folder / files.SUMMARY, json.dumps(summary, indent=2) + "\n")
        return summary


def write_case(folder: Path, setup: Setup) -> None:
    """Save the case and its mesh file, so that the folder stands alone."""
    tables = saved_tables(setup)
    if setup.case.domain.file is not None:
        source, copy = setup.inputs[1], folder / files.MESH
        if source.resolve() != copy.resolve():
            files.write_atomically(copy, source.read_bytes())
        tables["domain"]["file"] = files.MESH
    files.write_atomically(folder / files.CASE, saved_text(tables))
