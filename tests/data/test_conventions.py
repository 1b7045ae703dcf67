"""NetCDF and GeoCSV as their conventions say, and gaps that count only where they are needed."""

import gzip

import netCDF4
import numpy as np
import pytest

import adaptive_convection as ac
from data_files import formula, write_netcdf
from support import case_of

KINDS = ("NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4")
X = {"x": [0, 1, 2, 3]}


def read(path, call="f(x)", **keys):
    return ac.Formula(call, f=ac.DataFile(file=path, **keys))


@pytest.mark.parametrize("kind", KINDS)
def test_unsigned_bytes_in_each_format_and_gzipped(tmp_path, kind):
    packed = np.uint8([10, 129, 200, 255]).view("b")
    path = write_netcdf(tmp_path / "a.nc", X, packed, kind, _Unsigned="true", scale_factor=10.0)
    (tmp_path / "a.nc.gz").write_bytes(gzip.compress(path.read_bytes()))
    for each in (path, tmp_path / "a.nc.gz"):
        assert read(each).at({"x": np.arange(4)}).tolist() == [100, 1290, 2000, 2550]


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_that_is_cut_short_is_refused(tmp_path, kind):
    path = write_netcdf(tmp_path / "a.nc", {"x": range(2000)}, np.ones(2000), kind)
    path.write_bytes(path.read_bytes()[:-80])
    with pytest.raises(ac.InputError, match="cut short"):
        read(path)


def test_a_scale_in_single_precision_does_not_round_the_values(tmp_path):
    notes = {"scale_factor": np.float32(2**-20), "add_offset": np.float32(4096)}
    path = write_netcdf(tmp_path / "a.nc", X, np.int16([0, 1, 2, 3]), **notes)
    assert read(path, "f(1)").number == 4096 + 2**-20


@pytest.mark.parametrize("kind", [KINDS[0], KINDS[-1]])
@pytest.mark.parametrize(
    ("last", "notes"),
    [
        (np.int16(-32767), {}),
        (np.int32(-2147483647), {}),
        (np.float32(9.96921e36), {}),
        (np.float32("nan"), {}),
        (np.int16(-1), {"_FillValue": -1}),
        (np.int8(-1), {"_FillValue": -1, "_Unsigned": "true"}),
        (np.float32(-999.9), {"missing_value": -999.9}),
        (np.float32(-9), {"missing_value": np.float32([-8, -9])}),
        (np.float32(-999), {"valid_range": np.float32([0, 9])}),
        (np.float32(999), {"valid_max": 9.1}),
        (np.int16(-5), {"valid_min": np.int16(0)}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*cannot be safely cast")
def test_each_mark_of_a_missing_value_is_a_gap(tmp_path, kind, last, notes):
    values = np.array([1, 2, 3, last], last.dtype)
    found = read(write_netcdf(tmp_path / "a.nc", X, values, kind, **notes))
    assert found.at({"x": np.array([0.5, 2])}).tolist() == [1.5, 3]
    with pytest.raises(ac.InputError, match="'v' has a gap, at the index x 3"):
        found.at({"x": 2.1})


def test_cells_reach_to_their_bounds(tmp_path):
    path = write_netcdf(tmp_path / "a.nc", {"x": [0.5, 1.5]}, [10.0, 20.0])
    with pytest.raises(ac.InputError, match="does not reach"):
        read(path, "f(0)")
    with netCDF4.Dataset(path, "a") as file:
        file.node_offset = 1
    assert read(path, "f(0) + f(2)").number == 30
    with netCDF4.Dataset(path, "a") as file:
        file.createDimension("ends", 2)
        file.createVariable("x_bounds", "d", ["x", "ends"])[:] = [[0, 1], [1, 3]]
        file["x"].bounds = "x_bounds"
    assert read(path, "f(0) + f(3)").number == 30
    with pytest.raises(ac.InputError, match="it spans 0 to 3"):
        read(path, "f(3.1)")


def test_a_variable_in_a_group_finds_the_coordinates_above_it(tmp_path):
    path = write_netcdf(tmp_path / "a.nc", X, [0.0, 2, 4, 6], name="mantle/v")
    assert read(path, "f(1)").number == 2
    with netCDF4.Dataset(path, "a") as file:
        file.createVariable("crust/v", "d", ["x"])[:] = [0, 3, 6, 9]
    assert read(path, "f(1)", column="/crust/v").number == 3
    with pytest.raises(ac.InputError, match="'mantle/v' and 'crust/v'"):
        read(path, column="v")


@pytest.mark.parametrize(
    ("declaration", "mark"),
    [
        ("vs_missing_value: 99999.0", "99999"),
        ("vs__FillValue: -999.9", "-999.9000244140625"),
        ("speed_column: vs\n# speed_missing_value: -1", "-1"),
        ("field_missing: | | -5", "-5"),
        ("vs_valid_range: [0. 9.]", "10"),
        ("x_missing_value: 4.5", "nan"),
        ("field_missing: 4.5 | 4.5 |", ""),
    ],
)
def test_geocsv_declares_its_gaps(tmp_path, declaration, mark):
    rows = "".join(f"{x}|{y}|4.5\n" for x in (0, 1, 2) for y in (0, 1) if (x, y) != (2, 1))
    content = f"# dataset: GeoCSV 2.0\n# {declaration}\nx|y|vs\n{rows}2|1|{mark}\n"
    assert formula(tmp_path, content, "f(1, 0.5)").number == 4.5
    with pytest.raises(ac.InputError, match="column 'vs' has a gap"):
        formula(tmp_path, content, "f(1.5, 0.5)")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"temperature.initial": "f(x, y)"},
            "temperature.initial: f.nc: 'v' has a gap, at the index x 70",
        ),
        ({"temperature.initial": "f(x, y)", "data.f.outside": "nearest"}, "has a gap"),
        ({"temperature.initial": "f(x / 2, y)"}, ""),
        ({"temperature.initial": "where(x < 0.6, f(x, y), 1)"}, ""),
        ({"temperature.boundary.top": "f(x, y)"}, ""),
        ({"physics.heating": "f(t, y)"}, "has a gap"),
        ({"physics.viscosity": "f(T, y)", "data.f.outside": "nearest"}, "looked up by 'T'"),
    ],
)
def test_a_gap_is_an_error_only_where_the_model_needs_it(tmp_path, monkeypatch, changes, message):
    monkeypatch.chdir(tmp_path)
    nodes = np.linspace(0, 1, 101)
    values = np.ones((101, 101))
    values[70, 33] = np.nan  # far smaller than a cell of the mesh
    write_netcdf(tmp_path / "f.nc", {"x": nodes, "y": nodes}, values)
    case = {"data": {"f": {"file": "f.nc", "axes": ["x", "y"]}}, "time": {"end": 1}}
    if message:
        with pytest.raises(ac.InputError, match=message):
            case_of(case, changes)
    else:
        ((_, samples),) = case_of(case, changes).reader.data_in_use()
        assert samples(0.5, 0.5) == 1
