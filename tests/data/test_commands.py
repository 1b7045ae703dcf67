"""What `check` says of data, what it refuses at once, and what the runs of a sweep share."""

import gzip

import pytest

import adaptive_convection as ac
from adaptive_convection.cases.loading import load_case, parse_overrides
from adaptive_convection.cli import commands
from adaptive_convection.data import files
from adaptive_convection.study import sweeps
from data_files import formula
from support import case_of

CASE = """
[data.rho]
file = "rho.csv"
column = "rho"
[temperature]
initial = "rho(depth)"
[time]
end = 1
"""


@pytest.fixture
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rho.csv").write_text("radius_km,depth_km,rho\n3,0,2.6\n2,1,4.5\n1,2,\n")
    (tmp_path / "case.toml").write_text(CASE)
    return "case.toml"


def test_check_prints_the_columns_and_their_ranges(case, capsys):
    commands.check(case)
    line = "data.rho: rho.csv gives 'rho' (2.6 to 4.5) by 'depth_km' (0 to 2); gaps at 1 of its 3"
    assert line in capsys.readouterr().out


def test_a_sweep_reads_and_stores_its_data_once(case, tmp_path, monkeypatch):
    readings = []
    read = files.read_columns
    monkeypatch.setattr(files, "read_columns", lambda *a: readings.append(a) or read(*a))
    monkeypatch.setattr(sweeps, "carry_out", lambda *_: "")
    sweep = sweeps.Sweep.of(case, ["time.end=1,2,3"], [], None)
    sweeps.begin(sweep, tmp_path / "out", False, 1, print)
    assert len(readings) == 1
    copies = list(tmp_path.glob("out/runs/*/case-data/rho.csv"))
    assert len(copies) == 3 and len({copy.stat().st_ino for copy in copies}) == 1
    assert not copies[0].samefile("rho.csv")


@pytest.mark.parametrize(
    ("call", "message"), [("g(c{0}, c{0})", "operations"), ("g(c{0}, 0)", "nested")]
)
def test_calls_of_data_cannot_blow_up(tmp_path, monkeypatch, call, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "g.csv").write_text("0,0,0\n0,1,1\n1,0,0\n1,1,1\n")
    constants = {"c0": "x"} | {f"c{i + 1}": call.format(i) for i in range(100)}
    with pytest.raises(ac.InputError, match=message):
        case_of({"data": {"g": {"file": "g.csv"}}, "constants": constants})


@pytest.mark.parametrize(
    "text",
    [
        "a." * 20000 + "b = 1",
        "[" + '"a" . ' * 20000 + "b]",
        "x = { y = 1, " + "'a'." * 20000 + "b = 1 }",
        "x = " + "{ a.a.a.a.a.a.a.a.a.a = " * 150 + "1" + "}" * 150,
    ],
    ids=["key", "table", "inline", "in stages"],
)
def test_a_key_cannot_have_too_many_parts(tmp_path, text):
    (tmp_path / "case.toml").write_text(text)
    with pytest.raises(ac.InputError, match="the limit is 32 levels"):
        load_case(tmp_path / "case.toml")


def test_nor_can_a_key_on_the_command_line():
    with pytest.raises(ac.InputError, match="more than 32 parts"):
        parse_overrides(["a." * 20000 + "b=1"])


def test_the_limit_of_size_holds_for_what_a_gzipped_file_contains(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MOST_TEXT", 1000)
    with pytest.raises(ac.InputError, match="larger than the limit of 1,000 bytes"):
        formula(tmp_path, gzip.compress(b"0,0\n" * 1000))
