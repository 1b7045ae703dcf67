"""The survey of the standard problems, and the experiments of the papers."""

import pandas as pd
import pytest

from support import command

verify = pytest.mark.verify


def table(tmp_path, figure, *arguments, name="table.csv", **options):
    result = command(*arguments, "-o", tmp_path, **options)
    assert result.returncode == 0, result.stderr
    figure("\n" + result.stdout.partition("\n\n")[2])
    return pd.read_csv(tmp_path / name)


@pytest.mark.wide
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["survey", "--cases", "plume"], "plume is no steady case"),
        (["experiment", "cox-plate"], "did you mean 'cox-plates'"),
    ],
)
def test_a_bad_study_is_refused_before_any_solve(arguments, message, tmp_path):
    result = command(*arguments, "-o", tmp_path / "out")
    assert result.returncode == 2 and message in result.stderr and not (tmp_path / "out").exists()


@verify
def test_the_survey(tmp_path, figure, tabulate):
    indicators = "residual,robust,equilibrated,kelly,recovery,uniform"
    scores = table(tmp_path, figure, "survey", "--indicators", indicators, name="survey.csv")
    for case, rows in scores.groupby("case", sort=False):
        tabulate("survey", f"`{case}`", *(f"{ratio:.3g}" for ratio in rows["over_best"]))
        means = (rows["least_effectivity"] * rows["largest_effectivity"])[:-1] ** 0.5
        tabulate("effectivity", f"`{case}`", *(f"{mean:.2g}" for mean in means))
    errors = scores.pivot(index="case", columns="indicator", values="over_best")
    assert errors.shape == (10, 6) and (errors["uniform"] > errors["robust"]).all()
    assert errors["robust"].max() < 1.5


@verify
def test_a_survey_on_two_ranks_leaves_out_what_an_indicator_refuses(tmp_path, figure):
    arguments = "survey", "--cases", "nist-peak,boundary-layer", "--indicators", "robust,coupled"
    options = {"ranks": 2, "overrides": {"adapt.max_cells": 600}, "name": "survey.csv"}
    scores = table(tmp_path, figure, *arguments, **options)
    assert list(scores["indicator"]) == ["robust"] * 2
    assert scores["least_effectivity"].min() > 0.8 and scores["largest_effectivity"].max() < 3
    assert "cases/nist-peak/report.html" in (tmp_path / "report.html").read_text()


@verify
@pytest.mark.parametrize("strategy", ["error-fraction", "cell-fraction"])
def test_the_comparison_of_the_thesis(strategy, tmp_path, figure, tabulate):
    """Cox (2017), §5.9, found the two indicators close in the energy norm."""
    arguments = "compare", "cox-kelly-comparison", "--indicators", "residual,kelly"
    rows = table(tmp_path, figure, *arguments, "--strategies", strategy, name="comparison.csv")
    ours, kellys = (rows[rows["indicator"] == name] for name in ("residual", "kelly"))
    for place, cells in enumerate((600, 1200, 2400)):
        pairs = [
            [1000 * each[n].iloc[place] for each in (ours, kellys)] for n in ("error", "l2_error")
        ]
        tabulate(
            "thesis", f"`{strategy}`, {cells:,}", *("{:.3g}, {:.3g}".format(*p) for p in pairs)
        )
    assert ours["error"].tolist() == pytest.approx(kellys["error"].tolist(), rel=0.4)
    assert ours["error"].is_monotonic_decreasing


@verify
def test_what_the_coupling_does_to_an_estimate(tmp_path, figure, tabulate):
    """Near the onset, the weakest mode of the linearised system decays as Ra/Ra_c − 1."""
    rows = table(tmp_path, figure, "experiment", "cox-coupling").set_index("case")
    for case, row in rows.iterrows():
        ratios = row[["constant", "residual", "product", "correction"]]
        tabulate("coupling", case, *(f"{ratio:.3g}" for ratio in ratios))
    assert rows["constant"]["1.01 Ra_c"] > 3 * rows["constant"]["1.03 Ra_c"]
    assert (rows["product"] > 1).all() and (rows["contraction"] < 0.01).all()
    assert rows["correction"].tolist() == pytest.approx([1] * len(rows), abs=0.05)


@verify
def test_the_penalty_of_the_stream_function(tmp_path, figure):
    rows = table(tmp_path, figure, "experiment", "sime-penalty")
    errors = rows.pivot(index="delta", columns="degree", values="velocity_error")
    assert errors.iloc[8].tolist() == pytest.approx([4.570e-2, 2.338e-3, 9.135e-5], rel=2e-3)
    assert (errors.iloc[:6].max() > 2 * errors.iloc[8]).all()


@verify
def test_the_hybrid_method_against_taylor_hood(tmp_path, figure):
    rows = table(tmp_path, figure, "experiment", "sime-taylor-hood", ranks=2).set_index(
        ["method", "h"]
    )
    hybrid, usual = (rows.loc[method] for method in ("hdg", "taylor-hood"))
    gains = [(each.iloc[-2] / each.iloc[-1])["∇·u"] for each in (hybrid, usual)]
    assert gains == pytest.approx([8, 4], rel=0.15)
    assert hybrid["∇·(ρu)"].max() < 1e-10 < 1e-6 < usual["∇·(ρu)"].min()


@verify
def test_the_regime_changes_between_two_buoyancy_numbers(tmp_path, figure):
    low, high = table(tmp_path, figure, "experiment", "robey-regimes")["highest"]
    assert low > 0.99 and high < 0.9  # the dense fluid reaches the top only at the lower number


@verify
def test_the_overturn_to_its_end(tmp_path, figure):
    rows = table(tmp_path, figure, "experiment", "cox-van-keken").set_index("method")
    assert rows["peak_vrms"].tolist() == pytest.approx([3.10e-3] * 2, rel=0.03)
    assert rows["last_largest"]["dg"] > 1.05 > rows["last_largest"]["cg"]  # as in the thesis
