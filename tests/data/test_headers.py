"""A header chooses the axes, or questions the choice."""

import netCDF4
import numpy as np
import pytest

import adaptive_convection as ac
from data_files import formula, write_netcdf
from support import case_of

LAYERS = "6371,0,2.6\n5701,670,4.38\n3480,2891,5.57\n"
PLACES = {"depth": 670.0, "r": 5701.0, "km": 1.0}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("call", ["f(depth / km)", "f(r / km)"])
@pytest.mark.parametrize(
    ("header", "mark"),
    [
        ("radius_km,depth_km,rho", ","),
        ("RadiusKm,DepthKm,rho", ","),
        ("r [km],depth below sea level,rho", ","),
        ("Radius (km);Tiefe (km);Dichte", ";"),
        ("#Radius(km)\t\tDepth(km)\tRho", "\t"),
        ("Radius\tDepth\t\t\tRho", "\t"),
        ("# Radius (km) Depth (km) Density (g/cm3)", "\t"),
        ("# radius in km, depth in km, rho", " "),
        ("# radius depth rho\n# km km g/cm3", " "),
        ("# radius depth rho\n# ----------", " "),
        ("# Columns: radius depth rho\n# A model\n# of the Earth", " "),
    ],
)
def test_the_axis_is_the_column_that_is_headed_like_the_argument(tmp_path, header, mark, call):
    content = f"{header}\n{LAYERS.replace(',', mark)}"
    assert formula(tmp_path, content, call, column=3).at(PLACES) == 4.38


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("content", "call"),
    [
        (f"radius_km,depth_km,rho\n{LAYERS}", "f(6371 - depth / km)"),
        (f"radius_km,depth_km,rho\n{LAYERS}", "f(r / km - 0)"),
        (f"radius_km,depth_km,rho\n{LAYERS}", "f((depth + 10) / km - 10)"),
        ("depth,radius,rho\n0,6371,2.6\n670,5701,4.38\n2891,3480,5.57\n", "f(6371 - r)"),
    ],
)
def test_an_argument_may_turn_a_depth_into_a_radius(tmp_path, content, call):
    assert formula(tmp_path, content, call, column=3).at(PLACES) == 4.38


def test_a_map_of_depths_keeps_its_axes_under_a_mirror(tmp_path):
    content = "x,y,depth\n0,0,10\n1,0,20\n0,1,30\n1,1,40\n"
    assert formula(tmp_path, content, "f(x, 1 - y)").at({"x": 0.0, "y": 0.25}) == 25


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("header", "variable"),
    [
        ("k,T", "T"),
        ("k,Temp (K)", "T"),
        ("k,T_K", "T"),
        ("rho,P (GPa)", "p"),
        ("T,t", "t"),
        ("eta,C", "C"),
    ],
)
def test_the_argument_may_stand_second(tmp_path, header, variable):
    found = formula(tmp_path, f"{header}\n4,300\n3,900\n2.5,1500\n", f"f({variable})")
    assert found.at({variable: 900}) == 3


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("header", "call"),
    [
        ("x,y", "f(y)"),
        ("distance,x_velocity", "f(x)"),
        ("z,H", "f(depth / H)"),
        ("z,depth_error", "f(depth)"),
        ("age,t", "f(t)"),
        ("# Temperature profile", "f(depth)"),
    ],
)
def test_a_header_that_only_resembles_the_argument_changes_nothing(tmp_path, header, call):
    found = formula(tmp_path, f"{header}\n0,10\n2,30\n", call)
    assert found.at({"x": 1, "y": 1, "t": 1, "depth": 1, "H": 1}) == 20


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("header", "call"), [("y_km,x_km,v", "f(x, y)"), ("lat,lon,v", "f(phi, 90 - theta)")]
)
def test_the_axes_of_a_grid_may_be_swapped(tmp_path, header, call):
    found = formula(tmp_path, f"{header}\n0,0,0\n0,1,1\n1,0,10\n1,1,11\n", call)
    assert found.at({"x": 1, "y": 0, "phi": 1, "theta": 90}) == 1


@pytest.mark.parametrize(
    ("header", "keys", "message"),
    [
        ("radius_km,a,rho", {}, "'radius_km' is taken.*headed as a radius"),
        ("index,a,rho", {}, "headed as a row number"),
        ("a,z,rho", {}, "'a' is taken for argument 1, and not column 'z'"),
        ("radius,depth,rho", {"axes": [1]}, "'radius' is taken.*and not column 'depth'"),
        ("# the radius and the depth and the density", {}, "does not have one name for each"),
    ],
)
def test_a_header_that_contradicts_the_choice_is_named(tmp_path, header, keys, message):
    with pytest.warns(UserWarning, match=message):
        formula(tmp_path, f"{header}\n{LAYERS}", column=3, **keys)


def test_a_netcdf_axis_is_evidence_too(tmp_path):
    path = write_netcdf(tmp_path / "a.nc", {"radius": [1, 2]}, [3.0, 4.0])
    with pytest.warns(UserWarning, match="its axis 'radius' is a radius"):
        ac.Formula("f(depth)", f=ac.DataFile(file=path))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("header", "call"),
    [("r phi T", "f(r, phi)"), ("x y temperature", "f(x, y)"), ("# Columns: x z T [K]", "f(x, y)")],
)
def test_the_headers_of_aspects_files_are_taken_as_they_are(tmp_path, header, call):
    content = f"# POINTS: 2 2\n{header}\n0 0 0\n1 0 1\n0 1 10\n1 1 11\n"
    found = formula(tmp_path, content, call, axes=[1, 2], column=3, outside="nearest")
    assert found.at(dict.fromkeys(("x", "y", "z", "r", "phi"), 0.5)) == 5.5


@pytest.mark.filterwarnings("ignore:.*headed as a")
@pytest.mark.parametrize("domain", [{"size": [1, 1]}, {"shape": "annulus", "radii": [1, 2]}])
def test_a_model_refuses_a_profile_that_is_upside_down(tmp_path, monkeypatch, domain):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "f.csv").write_text("radius,T\n0,5\n1,3\n")
    case = {"data": {"f": {"file": "f.csv"}}, "domain": domain, "time": {"end": 1}}
    case["constants"] = {"down": "depth"}
    case_of(case, {"temperature.initial": "f(1 - depth)"})
    for call in ("f(depth)", "f(down)"):
        with pytest.raises(ac.InputError, match="falls where a radius rises"):
            case_of(case, {"temperature.initial": call})
    with pytest.warns(UserWarning, match="falls where a radius rises"):
        case_of(case, {"temperature.initial": "f(depth)", "data.f.axes": ["radius"]})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("header", [",z,T", ",km,T"])
def test_the_row_numbers_of_a_sorted_table_are_no_axis(tmp_path, header):
    content = f"{header}\n2,0,400\n0,100,1600\n1,200,1700\n"
    assert formula(tmp_path, content, column="T").at({"depth": 50.0}) == 1000


@pytest.mark.parametrize(
    ("content", "keys", "expected", "message"),
    [
        ("# Reference depth\n0 0\n100 200\n200 900\n", {}, 100, "in doubt"),
        ("# density depth\n0 0\n200 100\n900 200\n", {}, 100, "in doubt"),
        ("Potential temperature,Mantle depth\n0,0\n100,10\n", {}, 5, "not column 'Mantle depth'"),
        ("depth T\n1 0 400\n2 100 1600\n3 200 1700\n", {"column": 3}, 1700, "number the rows"),
        (",d,T\n3,0,400\n5,100,1600\n", {"column": "T"}, 1600, "number the rows"),
        ("name,depth,T\nA,0,0\n#2,100,900\nB,200,200\n", {}, 50, "looks like a row"),
        ("depth;T;Part\n0;0;2.1\n100;1.600;2.2\n", {"column": "T"}, 0.8, "'2.1' in line 2"),
        ("0,1\n50.0,400.0\n100.0,1600.0\n", {}, 400, "line 1 is read as a row"),
        ("2 2\n50 400\n100 1600\n", {}, 400, "line 1 is read as a row"),
    ],
)
def test_a_file_with_two_readings_says_which_is_taken(tmp_path, content, keys, expected, message):
    with pytest.warns(UserWarning) as said:
        assert formula(tmp_path, content, **keys).at({"depth": 50.0}) == pytest.approx(expected)
    assert any(message in str(each.message) for each in said)


@pytest.mark.parametrize("second", ["depth", "depth.1"])
def test_tables_side_by_side_need_their_axes(tmp_path, second):
    content = f"depth,T,{second},rho\n0,400,0,1\n100,1600,50,2\n"
    assert formula(tmp_path, content, column="T").at({"depth": 50.0}) == 1000
    with pytest.raises(ac.InputError, match="side by side"):
        formula(tmp_path, content, column="rho")


def test_the_files_of_a_series_must_agree_on_their_column(tmp_path):
    paths = [tmp_path / "first.csv", tmp_path / "second.csv"]
    paths[0].write_text("x,a,b\n0,0,100\n2,2,102\n")
    paths[1].write_text("x,b,a\n0,110,10\n2,112,12\n")
    by_name = ac.Formula("f(x, t)", f=ac.DataFile(file=paths, times=[0, 1], column="a"))
    assert by_name.at({"x": 0.0, "t": 0.5}) == 5
    with pytest.raises(ac.InputError, match="gives 'b' where"):
        ac.Formula("f(x, t)", f=ac.DataFile(file=paths, times=[0, 1], column=2))


@pytest.mark.parametrize(
    ("notes", "message"),
    [
        ({"positive": "up"}, "is a height"),
        ({"long_name": "radius"}, "is a radius"),
        ({"units": "degrees_west"}, "runs against"),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_the_attributes_of_an_axis_tell_its_direction(tmp_path, notes, message):
    path = write_netcdf(tmp_path / "levels.nc", {"level": [0, 1]}, [1.0, 2.0])
    with netCDF4.Dataset(path, "a") as file:
        file["level"].setncatts(notes)
    with pytest.raises(ac.InputError, match=message):
        initial = ac.Formula("f(depth)", f=ac.DataFile(file=path))
        ac.Model(temperature=ac.Temperature(initial=initial), time=ac.Time(end=1))


def test_kilometres_among_metres_are_doubted_though_the_data_may_be_extended(tmp_path):
    initial = formula(tmp_path, "depth_km,T\n0,400\n100,1600\n", outside="nearest")
    with pytest.warns(UserWarning, match="check the units"):
        ac.Model(
            domain=ac.Box(size=[1e5, 1e5]),
            temperature=ac.Temperature(initial=initial),
            time=ac.Time(end=1),
        )


def test_attributes_in_another_type_than_the_values(tmp_path):
    axes = {"x": [0, 1, 2]}
    path = write_netcdf(tmp_path / "a.nc", axes, np.int16([0, 100, 200]), scale_factor="0.5")
    assert ac.Formula("f(x)", f=ac.DataFile(file=path)).at({"x": 0.5}) == 25
    path = write_netcdf(tmp_path / "b.nc", axes, [1, 1e20, 1], missing_value=np.float32(1e20))
    with pytest.raises(ac.InputError, match="has a gap"):
        ac.Formula("f(x)", f=ac.DataFile(file=path)).at({"x": 0.5})
