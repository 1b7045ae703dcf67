"""The folder of a run: its callbacks, and its summary."""

import json
from contextlib import suppress
from math import isfinite
from pathlib import Path
from typing import Any

from ..diagnostics.column_names import derivative_column
from ..diagnostics.measures import tabular
from ..runtime import timing
from ..runtime.errors import InputError, RunError
from ..runtime.parallel import on_first_rank
from ..simulation import accuracy
from ..simulation.callbacks import Schedule
from ..simulation.simulation import BaseSimulation
from ..simulation.statistics import Row
from . import files
from .measured import Tables
from .settings import Output
from .writers import Checkpoints, LastGoodStep, ParaView, Plots, Statistics

COARSER = 2  # times fewer cells, on the mesh whose derivatives are quoted beside the last ones


class RunFolder:
    """Adds the callbacks to a simulation. All ranks call each method, and the first one writes."""

    def __init__(self, simulation: BaseSimulation, folder: Path, output: Output, name: str) -> None:
        self._simulation, self._folder, self._name = simulation, folder, name
        first_row = simulation.resumed_from[1] if simulation.resumed_from else {}
        on_first_rank(simulation.comm, lambda: self._write_summary("running", first_row))
        every = None if output.every is None else Schedule(steps=output.every)
        if output.interval and not simulation.state.model.time.steady:
            every = Schedule(interval=output.interval)
            simulation.landing = output.interval
        simulation.add(Statistics(folder, overwrite=True))
        if output.paraview:
            simulation.add(ParaView(folder, overwrite=True), every)
        if tabular(simulation.state.plan.measures):
            simulation.add(Tables(folder, every, output.plots))
        checkpoints = Checkpoints(folder, overwrite=True)
        simulation.add(checkpoints, Schedule(steps=output.checkpoint_every))
        self._last_good = simulation.add(LastGoodStep(checkpoints))
        self._plots = simulation.add(Plots(folder, overwrite=True)) if output.plots else None

    def finish(self, pause: str = "") -> dict[str, Any]:
        """Write the summary of a run that has returned, and return it. `pause` says why it is not over."""
        simulation, state, row = (
            self._simulation,
            self._simulation.state,
            self._simulation.statistics(),
        )
        extra: dict[str, Any]
        if cause := simulation.stopped_by or pause:
            status, extra = "interrupted", {"stopped_by": cause}
        else:  # the row of an older checkpoint may lack some of the indicator's columns
            status, extra = "finished", state.assessment.statistics() | state.assessment.verdict()
            extra |= state.bound.verdict() if state.bound else {}
            if bars := state.bars:
                extra["error_bars_remark"] = bars.remark
                extra |= accuracy.verdict(state.plan, state.excesses, bars.is_confirmed)
            if coarser := _derivatives_on_coarser_mesh(simulation):
                extra["coarser_derivatives"] = coarser
        if "checks" not in row:
            extra["checks"] = state.figures()
        if simulation.ended_by:
            extra["ended_by"] = simulation.ended_by
        if "tolerance_met" in extra:
            extra = {"tolerance": state.plan.adapt.tolerance} | extra
        if simulation.flow_remark:
            extra["flow_remark"] = simulation.flow_remark
        return on_first_rank(simulation.comm, lambda: self._write_summary(status, row, **extra))

    def rescue(self) -> int | None:
        """Save the last good step of a run that has failed on all ranks, and return its number."""
        with suppress(RunError):  # the disk may be what has failed
            return self._last_good.rescue(self._simulation.comm)
        return None

    def record_failure(self, message: str) -> None:
        """Leave what can still be written; the other ranks may be anywhere."""
        simulation = self._simulation
        if simulation.comm.rank == 0:
            with suppress(
                OSError, InputError
            ):  # the failure itself is what the user needs to hear of
                self._write_summary("failed", (simulation.history or [{}])[-1], message=message)
                if self._plots and simulation.history:
                    self._plots.draw_history(simulation)

    def _write_summary(self, status: str, row: Row, **extra: Any) -> dict[str, Any]:
        simulation = self._simulation
        summary: dict[str, Any] = {"case": self._name, "status": status}
        summary |= {name: None if value != value else value for name, value in row.items()}  # NaN
        summary |= {"wall_seconds": round(simulation.seconds, 3), "ranks": simulation.comm.size}
        summary |= {
            "alpha": simulation.state.alpha,
            "indicator": simulation.state.plan.adapt.indicator,
        }
        summary |= extra
        summary["seconds"] = {name: round(spent, 3) for name, spent in timing.seconds.items()}
        files.write_atomically(self._folder / files.SUMMARY, json.dumps(summary, indent=2) + "\n")
        return summary


def _derivatives_on_coarser_mesh(simulation: BaseSimulation) -> dict[str, float]:
    """Derivatives have no error bar, so the summary shows how far they have moved."""
    plan = simulation.state.plan
    if not plan.variations:
        return {}
    most = simulation.statistics()["cells"] / COARSER
    rows = [row for row in simulation.history if row["cells"] <= most]
    if not rows:
        return {}
    columns = [derivative_column(r, c) for r in plan.smooth_results for c in plan.variations]
    return {name: rows[-1][name] for name in ("cells", *columns) if isfinite(rows[-1][name])}
