"""CPU time to a given accuracy, against ASPECT and against the second release."""

from functools import cache

import aspect
from contest import Contest, Cost, Point, contests, cost
from curves import draw
from processes import FIRST_RELEASE, SECOND_RELEASE, Ratios, note, released, require, row

TUNED = {contest.name: contest for contest in contests("contests.toml")}
SAME_ANSWER = 0.02  # by which the V_rms of the two codes may differ on the same nodes


def race() -> Ratios:
    """The models on which the methods were tuned."""
    ratios = _on_curves("race", [each for each in TUNED.values() if each.allowed])
    return {f"{name.replace('-', '_')}_vs_aspect": ratio for name, ratio in ratios.items()}


def drawn() -> Ratios:
    """Models that were drawn after the tuning."""
    _on_curves("drawn", list(contests("drawn.toml")))
    return {}


def race_3d() -> Ratios:
    if not _has_aspect():
        return {}
    ratios = {}
    for contest in (TUNED["plume-3d"], TUNED["rift-3d"]):
        contest.by_us()  # compiles the kernels
        mine = contest.by_us()
        theirs = contest.by_aspect({})
        gap = abs(mine["vrms"] / theirs["vrms"] - 1)
        require(gap < SAME_ANSWER, f"the two codes differ by {gap:.1%} on {contest.name}")
        ratio = theirs["cpu_seconds"] / mine["cpu_seconds"]
        costs = [
            f"{r['cpu_seconds']:.0f} s, {r['megabytes'] / 1024:.2f} GB" for r in (theirs, mine)
        ]
        row("race-3d", f"`{contest.name}`", *costs, f"{gap:.1%}", f"{ratio:.1f}")
        ratios[f"{contest.name.replace('-', '_')}_vs_aspect"] = ratio
        if contest.name == "plume-3d":
            ratios["memory_3d_vs_aspect"] = mine["megabytes"] / theirs["megabytes"]
    return ratios


def releases() -> Ratios:
    """The second release runs on 4,000 cells, and ours as far as it needs to be no less accurate."""
    ratios = {}
    home = released(SECOND_RELEASE)
    for contest in (TUNED["rift"], TUNED["slab"]):
        contest.by_us(contest.budgets[0], home)  # compiles the kernels
        theirs = contest.point(contest.by_us(4000, home))
        curve = list(_our_curve(contest.name))
        while not cost(curve, theirs.misfit).is_reached and len(curve) < len(contest.budgets):
            curve.append(contest.point(contest.by_us(contest.budgets[len(curve)])))
        mine = cost(curve, theirs.misfit)
        note(f"{contest.name}: {theirs.seconds:.0f} s then, and {mine} now")
        ratios[f"{contest.name}_gain"] = theirs.seconds / mine.seconds if mine.is_reached else 0.0
    cube = TUNED["plume-3d"]
    first, now = (cube.by_us(home=home) for home in (released(FIRST_RELEASE), None))
    return ratios | {"memory_3d": now["megabytes"] / first["megabytes"]}


def references() -> Ratios:
    """Prints the results on the two finest meshes, from which the references were taken."""
    for contest in (*TUNED.values(), *contests("drawn.toml")):
        for cells in (contest.finest // 2, contest.finest) if contest.finest else ():
            run = contest.by_us(cells)
            note(", ".join(f"{name} = {run[name]:.6g}" for name in contest.allowed))
    return {}


def _on_curves(table: str, entered: list[Contest]) -> Ratios:
    if not _has_aspect():
        return {}
    ratios = {}
    curves = {}
    for contest in entered:
        is_tuned = contest.name in TUNED
        mine = _our_curve(contest.name) if is_tuned else contest.our_curve()
        theirs = contest.aspect_curve()
        curves[contest.name] = {"ASPECT": theirs, "ours": mine}
        ratios[contest.name] = _entered(table, contest.name, cost(theirs), cost(mine))
    draw(curves, table)
    return ratios


def _entered(table: str, name: str, theirs: Cost, mine: Cost) -> float:
    """Return the ratio of the times, or its lower bound."""
    ratio = theirs.seconds / mine.seconds
    texts = {
        (True, True): f"{ratio:.1f}",
        (False, True): f"over {ratio:.1f}",
        (True, False): f"under {ratio:.1f}",
        (False, False): "unknown",
    }
    row(table, f"`{name}`", theirs, mine, texts[theirs.is_reached, mine.is_reached])
    return ratio if mine.is_reached else 0.0


@cache
def _our_curve(name: str) -> list[Point]:
    return TUNED[name].our_curve()


def _has_aspect() -> bool:
    if aspect.program() is None:
        note("left out: the variable ASPECT does not name that program")
    return aspect.program() is not None
