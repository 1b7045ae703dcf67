"""How far a run has come, as a share and in words."""

from collections.abc import Mapping

from ..adapt.plan import Plan


def share(plan: Plan, row: Mapping[str, float]) -> float:
    end = plan.model.time.end
    return row["time"] / end if end else min(row["cells"] / plan.adapt.max_cells, 1.0)


def describe(plan: Plan, row: Mapping[str, float]) -> str:
    when = (
        f"cycle {row['step']:2d}"
        if plan.model.time.steady
        else f"step {row['step']:5d}  t {row['time']:<10.4g}"
    )
    error = f"  error {row['error']:.3e}" if "error" in row else ""
    return (
        f"{when}  cells {row['cells']:6d}  Nu {row['nusselt_top']:<10.7g} Vrms {row['vrms']:<10.7g} "
        f"estimate {row['estimate']:.3e}{error}"
    )


def moment_of(plan: Plan, time: float) -> str:
    return "steady state" if plan.model.given.time.end is None else f"t = {time:.4g}"
