"""Which equations are solved, and for how long."""

from dataclasses import dataclass, replace

from .algebra import MISSING, Term
from .draft import YEAR, Draft
from .parameters import Refusal

ENDLESS = 1e30  # seconds
STEADY = {
    f"steady state {name}": f"Steady state {name}"
    for name in ("velocity", "temperature", "heat flux")
}
ENDINGS = ("stop_when", "settled", "wall_limit")


@dataclass
class AspectSchedule:
    carries: bool = True  # whether the temperature and the compositions move
    solves_flow: bool = True
    iterates: bool = True  # on a viscosity that depends on the flow
    is_once: bool = False  # whether the flow is solved in the first step only
    end: Term = 0.0

    @property
    def is_evolving(self) -> bool:
        return self.end != 0


ONCE = AspectSchedule(carries=False, iterates=False, is_once=True)
SCHEMES = {
    "single Advection, single Stokes": AspectSchedule(iterates=False),
    "single Advection, iterated Stokes": AspectSchedule(),
    "single Advection, iterated defect correction Stokes": AspectSchedule(),
    "single Advection, iterated Newton Stokes": AspectSchedule(),
    "iterated Advection and Stokes": AspectSchedule(),
    "iterated Advection and defect correction Stokes": AspectSchedule(),
    "iterated Advection and Newton Stokes": AspectSchedule(),
    "single Advection, no Stokes": AspectSchedule(solves_flow=False),
    "iterated Advection, no Stokes": AspectSchedule(solves_flow=False),
    "no Advection, no Stokes": AspectSchedule(carries=False, solves_flow=False),
    "no Advection, single Stokes": AspectSchedule(carries=False, iterates=False),
    "no Advection, iterated Stokes": AspectSchedule(carries=False),
    "no Advection, iterated defect correction Stokes": AspectSchedule(carries=False),
    "no Advection, single Stokes first timestep only": ONCE,
    "first timestep only, single Stokes": ONCE,
}


def read_schedule(draft: Draft) -> AspectSchedule:
    """Write `[time]`."""
    top = draft.top
    schedule = AspectSchedule()
    with draft.part():
        draft.has_years = top.flag("Use years instead of seconds", True)
    if draft.has_years:
        draft.set("constants", "yr", YEAR, "ASPECT's year of 365.2425 days")
    with draft.part():
        draft.start = top.number("Start time", 0)
    if draft.start:
        draft.notes.append("Time counts from ASPECT's start time.")
    with draft.part():
        if top.choice("Resume computation", "false", "true", "auto") == "true":
            draft.cautions.append("The run begins anew, where ASPECT would read a checkpoint.")
    with draft.part("Prescribed Stokes solution"):
        schedule = replace(SCHEMES[top.choice("Nonlinear solver scheme", *SCHEMES)])

    draft.set("time", "end", MISSING)
    with draft.part("Termination criteria", "Maximum time step"):
        _write_time(draft, schedule)
    wished = draft.overrides.get("time.end")
    schedule.end = draft.get("time", "end")
    if isinstance(wished, str | int | float):
        schedule.end = wished if isinstance(wished, str) else float(wished)
    elif draft.overrides.get("time.steady"):
        schedule.end = ENDLESS
    return schedule


def _write_time(draft: Draft, schedule: AspectSchedule) -> None:
    section = draft.top / "Termination criteria"
    criteria = section.words("Termination criteria", "end time")
    end = max(draft.top.number("End time", 1e300) - draft.start, 0.0)
    limits = {
        "end step": section.count("End step", 100),
        "wall time": section.number("Wall time", 24),
    }
    if schedule.is_once or any(limits.get(criterion) == 0 for criterion in criteria):
        end = 0.0
    longest = draft.top.number("Maximum time step", 1e300)
    if longest < min(end / 100, 1e100):
        draft.set("time", "max_step", draft.seconds(longest))
    for criterion in criteria if end else ():
        _write_criterion(draft, criterion)

    is_endless = end > 1e100
    has_ending = any(draft.get("time", key) for key in ENDINGS)
    is_told = any(
        draft.overrides.get(f"time.{key}") is not None for key in ("end", "steady", *ENDINGS)
    )
    if is_endless and not (has_ending or is_told):
        raise Refusal(
            "a run with neither an End time nor another way to end; --set time.end gives one"
        )
    draft.set("time", "end", ENDLESS if is_endless else draft.seconds(end))


def _write_criterion(draft: Draft, criterion: str) -> None:
    section = draft.top / "Termination criteria"
    if criterion == "end step":
        draft.set("time", "stop_when", f"step >= {section.count('End step', 100)}")
        draft.cautions.append(
            "Our steps differ from ASPECT's, so the end step comes at another time."
        )
    elif criterion == "wall time":
        draft.set("time", "wall_limit", 3600 * section.number("Wall time", 24))
    elif criterion in STEADY:
        own = section / STEADY[criterion]
        own.ignore("Time in steady state", "Boundary indicators")
        share = own.number("Maximum relative deviation", 0.05)
        draft.set("time", "settled", min(share, 0.1), "of Vrms, Nu and the mean temperature")
        draft.notes.append("A state counts as steady by our own rule, `time.settled`.")
    elif criterion not in ("end time", "user request"):
        raise section.unsupported(criterion)
