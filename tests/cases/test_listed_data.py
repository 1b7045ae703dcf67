"""A profile that stands in the case file."""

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
