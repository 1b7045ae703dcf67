"""Data files in their ordinary spellings, and the faults that they can have."""

import gzip
import warnings

import numpy as np
import pandas as pd
import pytest

import adaptive_convection as ac
from data_files import formula, write_netcdf
from support import case_of

DEPTHS, VALUES = [0, 12.5, 100, 1500.25], [273, 500.75, 1600, 2100.5]
ROWS = list(zip(DEPTHS, VALUES, strict=True))


def lines(delimiter, mark=".", rows=ROWS, quote=""):
    cells = [[f"{quote}{value}{quote}".replace(".", mark) for value in row] for row in rows]
    return "".join(delimiter.join(row) + "\n" for row in cells)


CLEAN = "depth,T\n" + lines(",")
SPELLINGS = {
    "no header": lines(","),
    "spaces after commas": "depth, T\n" + lines(", "),
    "semicolons": "depth;T\n" + lines(";"),
    "decimal commas": "Tiefe (km);Temperatur (°C)\n" + lines(";", ","),
    "quoted decimal commas": '"depth","T"\n' + lines(",", ",", quote='"'),
    "tabs": "depth below top\tT\n" + lines("\t", ","),
    "aligned tabs": "0\t\t273\n12.5\t500.75\n100\t\t1600\n1500.25\t2100.5\n",
    "spaces": "# depth T\n" + lines("    "),
    "spaces and decimal commas": "depth [km] T [K]\n" + lines(" ", ","),
    "a title": 'Geotherm "A, 2024;;\nMeasured in 2023\n\ndepth;T\nkm;K\n' + lines(";", ","),
    "empty rows": "\n\ndepth,T,,\n,,,\n" + lines(",").replace("\n", ",,\n,,,\n\n"),
    "a footer": CLEAN + "\nSource: a borehole\n",
    "falling": "depth,T\n" + lines(",", rows=ROWS[::-1]),
    "swapped": "T (K),Depth (km)\n" + lines(",", rows=[row[::-1] for row in ROWS]),
    "a hint for Excel": "sep=;\ndepth;T\n" + lines(";", ","),
    "an empty first column": ";depth;T\n" + "".join(f";{x}" for x in lines(";").splitlines(True)),
    "an index": pd.DataFrame({"depth": DEPTHS, "T": VALUES}).to_csv(),
    "remarks": "depth,T,layer\n0,273,crust\n12.5,500.75,\n100,1600,upper mantle\n1500.25,2100.5,low\n",
    "thousands": 'depth,T\n0,273\n12.5,500.75\n100,"1,600"\n"1,500.25","2,100.5"\n',
    "thousands by points": "depth;T\n0;273\n12,5;500,75\n100;1.600\n1.500,25;2.100,5\n",
    "thousands by spaces": "depth;T\n0;273\n12,5;500,75\n100;1\xa0600\n1 500,25;2\u202f100,5\n",
    "Fortran": "0.0D0 2.73D+02\n1.25d1 5.0075E2\n1e2 1.6E+003\n1500.25 +2100.5\n",
    "ASPECT": "# A profile\n# POINTS: 4\ndepth temperature\n" + lines(" "),
    "a comment with its label": "# Columns: T [K] depth [km]\n"
    + lines(" ", rows=[r[::-1] for r in ROWS]),
    "a header cell of two lines": '"depth\n(km)","T\n(K)"\n' + lines(","),
    "an old mark for the end": CLEAN + "\x1a",
    "no last newline": CLEAN.rstrip(),
    "Windows": CLEAN.replace("\n", "\r\n"),
    "old Mac": CLEAN.replace("\n", "\r"),
}
ENCODED = {
    name: ("Température à −5 %\n".replace("−", "-") + SPELLINGS["decimal commas"]).encode(name)
    for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac-roman", "cp850")
}
ENCODED["gzipped"] = gzip.compress(CLEAN.encode())
ENCODED["thousands in a code page"] = (
    "d;T\n0;273\n12,5;500,75\n100;1\xa0600\n1’500,25;2100,5\n".encode("cp1252")
)


@pytest.mark.filterwarnings("ignore:.*left out as a title", "ignore:.*several tabs")
@pytest.mark.parametrize("name", SPELLINGS | ENCODED)
def test_each_spelling_of_a_geotherm_means_the_same(tmp_path, name):
    found, depths = formula(tmp_path, (SPELLINGS | ENCODED)[name]), np.linspace(0, 1500, 77)
    assert found.at({"depth": depths}) == pytest.approx(np.interp(depths, DEPTHS, VALUES), 1e-14)
    assert found == formula(tmp_path, CLEAN)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("depth,T\n0,1\n1,\n2,3\n3,4\n", "line 3: column 'T' has a gap"),
        ("depth,T\n0,\n1,2\n2,3\n", "line 2: column 'T' has a gap"),
        ("depth\tT\n0\t1\n1\t2\n2\t3\n\t4\n", "line 5: column 'depth' has a gap"),
        ("0;1\n1;#N/A\n2;3\n3;4\n", "line 2: column 2 has a gap"),
        ("depth,T\n#DIV/0!,1\n1,2\n2,3\n", "line 2: column 'depth' has '#DIV/0!'"),
        ("z (km), T (K)\nabout 0, 1\n1, 2\n2, 3\n", "line 2: column 'z .km.' has 'about 0'"),
        ("z (km), T (K)\n0, 1\n1, 2\nabout 2, 3\n", "line 4: column 'z .km.' has 'about 2'"),
        ("0 273\n25 720\nabout 50 1110\n", "line 3 has 3 fields"),
        ("z T\nabout 0 273\n25 720\n50 1110\n", "line 2 has 3 fields"),
        ("0 273\n25 720\n50 1110 roughly\n", "line 3 has 3 fields"),
        ("depth,T\n0,\n1,\n2,\n3,4\n4,5\n", "line 2: column 'T' has a gap"),
        ("Tiefe\tT\n0\t273\n100\t1.500\n200\t1.600\n", "line 3: '1.500' may have three"),
        ("0\t1.500\n200\t1.600\n", "line 1: '1.500' may have three"),
        ("Tiefe\n0\n12,5\n1500,25\n", "only one column"),
        ("0 273\n100 1.500\n", "line 2: '1.500' may have three"),
        ("0\t\t1\t2\n1\t3\t4\n2\t5\n", "tabs may mark gaps"),
        ("0,1\n1,2\0\0\0\0005\n", "not a text file"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cut short"),
        ("0,1\n1,nan\n2,3\n3,4\n", "line 2"),
        ("0,1\n1,2\nmantle\n2,3\n", "line 3"),
        ("0 1\n1\n2 3\n3 4\n", "line 2 has 1 fields"),
        ("0;273\n100;1,600\n", "line 2: '1,600' may have three decimals"),
        ("0;273\n100;1.600\n", "line 2: '1.600' may have three decimals"),
        ("0;1,5\n1;2.5\n", "mixes decimal points and commas"),
        ("depth,T\n0,1\n1,2,5\n2,3\n", "line 3 has 3 fields"),
        ("depth,T\n0,1,5\n1,2,5\n", "line 2 has 3 fields, but the header has 2"),
        ("0,1\n2,2\n1,3\n3,4\n4,4\n", "line 3: the axis, column 1, turns back"),
        ("0,1\n1,2\n1,3\n1,4\n", "line 4.*a third time"),
        ("depth,T,rho\n0,1,2\n1,2,3\n", "may be in column 'T' or 'rho'"),
        ("# POINTS: 3\n0 1\n1 2\n", "states 3 rows, but it has 2"),
        ("depth,T\n", "no rows"),
        ("", "no rows"),
        (b"PK\x03\x04 a workbook", "save its numbers as plain CSV"),
        (b"CDF\x01 cut short", "damaged"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, content, message):
    with pytest.raises(ac.InputError, match=message):
        formula(tmp_path, content).at({"depth": np.linspace(0, 3, 7)})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_column_is_found_by_a_header_with_accents(tmp_path, encoding):
    content = "z;Größe;Température\n0;1;10\n2;3;30\n".encode(encoding)
    assert formula(tmp_path, content, "f(1)", column="Température").number == 20


@pytest.mark.parametrize(
    "content",
    [
        "0,1.500\n2,2.500\n",
        "0 1.500\n2 2.500\n",
        "0.0\t1.500\n2.0\t2.500\n",
        "0\t1.500\n2\t2.500\n3\t1000\n",
    ],
)
def test_three_decimals_are_read_where_the_file_shows_them_to_be_such(tmp_path, content):
    assert formula(tmp_path, content, "f(1)").number == 2


def test_the_copy_in_a_runs_folder_is_read_as_the_first_releases_did(tmp_path):
    (folder := tmp_path / "case-data").mkdir()
    assert formula(folder, "0\t1.500\n2\t2.500\n", "f(1)").number == 2


@pytest.mark.filterwarnings("ignore:.*two columns under a title")
@pytest.mark.parametrize("note", ["50 1110", "~50,~1110", "from 50 on it is 1110", "50km,1110K"])
def test_no_line_with_numbers_is_left_out_in_silence(tmp_path, note):
    for content, line in ((f"0,273\n25,720\n{note}\n", 3), (f"{note}\n0,273\n25,720\n", 1)):
        with pytest.warns(UserWarning, match=f"left out.*line {line}"):
            formula(tmp_path, content)


def test_units_and_comments_are_no_cause_for_a_warning(tmp_path):
    content = "# Of 2024\ndepth,T at 50 Myr,rho (kg/m3)\nkm,K,kg m^-3\n0,1,2\n2,3,4\n# 4,5,6\n"
    with warnings.catch_warnings(action="error"):
        assert formula(tmp_path, content, "f(1)", column=2).number == 2


@pytest.mark.filterwarnings("ignore:.*the empty column")
@pytest.mark.parametrize("mark", ",;\t")
def test_an_empty_cell_keeps_its_place(tmp_path, mark):
    spacer = "depth,,T,rho\n0,,273,3200\n100,,1300,3300\n200,,1600,3400\n".replace(",", mark)
    assert formula(tmp_path, spacer, "f(100)", column=3).number == 1300
    rows = "0,273,\n100,,3300\n200,1600,\n400,,3500\n"
    for content in (rows, f"depth,T,rho\n{rows}", f"depth,T,rho\n{rows}".replace(",\n", "\n")):
        content = content.replace(",", mark)
        assert formula(tmp_path, content, "f(200)", column=2).number == 1600
        assert formula(tmp_path, content, "f(400)", column=3).number == 3500
        with pytest.raises(ac.InputError, match="has a gap"):
            formula(tmp_path, content, "f(100)", column=2)


def test_keys_settle_what_a_file_leaves_open(tmp_path):
    for decimal, expected in (("comma", 1.6), ("point", 1600)):
        assert formula(tmp_path, "0;273\n100;1,600\n", "f(100)", decimal=decimal).number == expected
    table = "z,T (K),rho\n0,1,2\n1,2,4\n"
    for keys, expected in (
        ({"column": "t"}, 1.5),
        ({"column": 3}, 3),
        ({"axes": [2], "column": 1}, 0),
    ):
        assert formula(tmp_path, table, "f(0.5)", outside="nearest", **keys).number == expected


def test_a_repeated_depth_is_a_jump_also_in_the_closed_form(tmp_path):
    found = formula(tmp_path, "2,9\n1,7\n1,3\n0,1\n", "f(x)")
    places = np.array([-1, 0, 0.5, 1 - 1e-12, 1, 1.5, 2, 3])
    closed = found.lookups[0].closed_form.evaluate({"place": places})
    assert found.at({"x": places}) == pytest.approx([1, 1, 2, 3, 7, 8, 9, 9]) == closed


X, Y = np.array([0, 0.3, 1]), np.array([1, 0.5, 0.25, 0])
GRID = [(x, y, 1 + 2 * x - y + 3 * x * y) for y in Y for x in X]


def netcdf(path, is_classic, values):
    kind = "NETCDF3_CLASSIC" if is_classic else "NETCDF4"
    notes = {"scale_factor": 0.5, "add_offset": 1.0, "missing_value": -999.0}
    return write_netcdf(path, {"y": Y, "x": X}, values, kind, **notes).read_bytes()


def test_grids_interpolate_a_bilinear_function_exactly(tmp_path):
    packed = 2 * (np.array(GRID)[:, 2].reshape(4, 3) - 1)
    shuffled = np.random.default_rng(1).permutation(GRID).tolist()
    texts = ["# POINTS: 3 4\n" + lines(" ", rows=GRID), "x;y;v\n" + lines(";", ",", shuffled)]
    texts.append("v,y,x\n" + lines(",", rows=[row[::-1] for row in GRID]))
    x, y = np.random.default_rng(2).random((2, 50))
    for content in texts + [netcdf(tmp_path / "a.nc", kind, packed) for kind in (True, False)]:
        found = formula(tmp_path, content, "f(x, y)").at({"x": x, "y": y})
        assert found == pytest.approx(1 + 2 * x - y + 3 * x * y)
    packed[1, 2] = -999
    for content, call, message in (
        (lines(",", rows=GRID[:4] + GRID[5:]), "f(x, y)", r"the point \(0.3, 0.5\) is missing"),
        (lines(",", rows=GRID + GRID[:1]), "f(x, y)", "line 13 repeats the point of line 1"),
        (texts[1], "f(depth, x)", "argument 2 seems to be column 'x'"),
        (netcdf(tmp_path / "a.nc", True, packed), "f(x, y)", "a gap, at the index x 2, y 1"),
        (netcdf(tmp_path / "a.nc", False, packed), "f(x, depth)", "say by the key axes"),
    ):
        with pytest.raises(ac.InputError, match=message):
            formula(tmp_path, content, call).at({"x": x, "y": y})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"temperature.initial": "f(depth)"}, r"needs it at \(1\), but it spans 0 to 0.5"),
        ({"temperature.initial": "where(depth < 0.5, f(depth), 1)"}, ""),
        ({"temperature.initial": "f(depth)", "data.f.outside": "nearest"}, ""),
        ({"temperature.boundary.top": "f(depth)"}, ""),
        ({"temperature.boundary.top": "f(x)"}, "temperature.boundary.top: f.csv does not cover"),
        ({"physics.heating": "f(t)"}, r"needs it at \(2\)"),
        ({"physics.viscosity": "f(T)"}, "may leave its range during the run"),
        ({"physics.viscosity": "f"}, "'f' is a function"),
        ({"data.f.file": "g.csv"}, "data.f: there is no file"),
    ],
)
def test_data_must_cover_the_places_where_they_count(tmp_path, monkeypatch, changes, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "f.csv").write_text("0,1\n0.5,2\n")
    case = {"data": {"f": {"file": "f.csv"}}, "time": {"end": 2}}
    if not message:
        assert case_of(case, changes).source.content.data["f"].paths[0].name == "f.csv"
        return
    with pytest.raises(ac.InputError, match=message):
        case_of(case, changes)
