"""How far a run has come, as a share and in words."""

from collections.abc import Mapping

from ..adapt.plan import Plan
from .scales import scales_of


def share(plan: Plan, row: Mapping[str, float]) -> float:
    end = plan.model.time.end
    return row["time"] / end if end else min(row["cells"] / plan.adapt.max_cells, 1.0)


def describe(plan: Plan, row: Mapping[str, float]) -> str:
    scales = scales_of(plan.model)
    when = (
        f"cycle {row['step']:2d}"
        if plan.model.time.steady
        else f"step {row['step']:5d}  t {scales.time.text(row['time'], 4):<10}"
    )
    digits = 7 if abs(row["nusselt_top"]) >= 0.1 else 4  # to leave room for an exponent
    nusselt = f"Nu {row['nusselt_top']:<10.{digits}g} " * plan.model.temperature.is_solved
    speed = f"{scales.speed.text(row['vrms'], 5):<13}" if scales.is_si else f"{row['vrms']:<10.7g}"
    error = f"  error {row['error']:.3e}" if "error" in row else ""
    return f"{when}  cells {row['cells']:6d}  {nusselt}Vrms {speed} estimate {row['estimate']:.3e}{error}"


def moment_of(plan: Plan, time: float) -> str:
    if plan.model.given.time.end is None:
        return "steady state"
    return f"t = {scales_of(plan.model).time.text(time, 4)}"
