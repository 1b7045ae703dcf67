"""The picture of the race: error against time."""

from contest import Point
from matplotlib.figure import Figure
from processes import OUT


def draw(curves: dict[str, dict[str, list[Point]]], name: str) -> None:
    """`curves` has those of each code, for each model."""
    figure = Figure(figsize=(2.6 * len(curves), 2.8), layout="constrained")
    panels = figure.subplots(1, len(curves), sharey=True, squeeze=False)[0]
    for axes, (model, codes) in zip(panels, curves.items(), strict=True):
        for code, points in codes.items():
            axes.loglog(*zip(*points, strict=True), marker="o", label=code)
        axes.axhline(1, color="grey", linewidth=0.8)
        axes.set(title=model, xlabel="CPU seconds", xlim=(2, 4000))
    panels[0].set_ylabel("error over the allowed one")
    panels[0].legend()
    OUT.mkdir(exist_ok=True)
    figure.savefig(OUT / f"{name}.png", dpi=110)
