"""A profile that stands in the case file, and data that a run keeps."""

import pytest

import adaptive_convection as ac
from support import QUIET, summary

CASE = """
[data.warmth]
places = {}
profile = {}

[temperature]
initial = "warmth(depth)"

[velocity]
prescribed = [0, 0]

[time]
end = 1e-3
"""


@pytest.mark.wide
def test_a_run_with_a_listed_profile_is_saved_and_resumed(tmp_path):
    path = tmp_path / "case.toml"
    path.write_text(CASE.format([0, 0.25, 1], [0, 4, 4]))
    ac.run(path, tmp_path / "run", QUIET | {"adapt.indicator": "none"})
    path.unlink()
    ac.resume(tmp_path / "run", {"time.end": 2e-3})
    assert summary(tmp_path / "run")["mean_temperature"] == pytest.approx(3.5)


@pytest.mark.parametrize(
    ("places", "profile", "message"),
    [
        ([0, 1], [1], "as many values"),
        ([1, 0], [1, 2], "must rise"),
        ([0, 0.5], [1, 2], "spans 0 to 0.5"),
    ],
)
def test_a_bad_profile_is_refused(tmp_path, places, profile, message):
    path = tmp_path / "case.toml"
    path.write_text(CASE.format(places, profile))
    with pytest.raises(ac.InputError, match=message):
        ac.run(path, tmp_path / "run", QUIET)


@pytest.mark.wide
def test_data_that_a_resumed_run_replaces_stay_in_its_folder(tmp_path):
    for name, value in (("first", 1), ("second", 2)):
        (tmp_path / f"{name}.csv").write_text(f"depth,T\n0,{value}\n1,{value}\n")
    path = tmp_path / "case.toml"
    text = CASE.replace("places = {}\nprofile = {}", 'file = "first.csv"')
    path.write_text(text.replace("initial = ", "initial = 0\nboundary.top = "))
    ac.run(path, tmp_path / "run", QUIET | {"adapt.indicator": "none"})
    ac.resume(
        tmp_path / "run", {"time.end": 2e-3, "data.warmth.file": str(tmp_path / "second.csv")}
    )
    kept = [each.read_text()[-2] for each in (tmp_path / "run" / "case-data").iterdir()]
    assert sorted(kept) == ["1", "2"]
