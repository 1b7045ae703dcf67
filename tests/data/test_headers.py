"""A header chooses the axes, or questions the choice."""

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
