import codecs
import tomllib

import pytest

from adaptive_convection import InputError
from adaptive_convection.cases.loading import builtin_cases, load_case, parse_overrides
from adaptive_convection.cases.reference import reference
from adaptive_convection.cases.saved import as_text
from adaptive_convection.cases.support import table
from support import ROOT, case_of

CLEAN = """description = "Température"
[physics]
rayleigh = 1e4  # µ is constant
viscosity = "2**(-T)"
[temperature]
degree = 3
boundary = { bottom = 1, top = 0 }
[velocity]
boundary = { all = "no-slip" }
[time]
end = 0.1
scheme = "backward-euler"
"""
SAVED = {
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old Macintosh line ends": CLEAN.replace("\n", "\r").encode(),
    "no-break spaces": CLEAN.replace(" = ", "\xa0= ").encode(),
    "letter case": CLEAN.replace("no-slip", " No Slip")
    .replace("backward-euler", "BACKWARD_EULER")
    .encode(),
    "numbers in quotes": CLEAN.replace("1e4", '"10^4"')
    .replace("= 3", '= "3"')
    .replace("= 1,", '= " 1.0",')
    .encode(),
}


def load(tmp_path, content, overrides=None):
    (path := tmp_path / "model.toml").write_bytes(content)
    return load_case(path, overrides)


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@pytest.mark.parametrize("way", SAVED)
def test_a_file_means_the_same_however_it_was_saved(tmp_path, way):
    assert (
        load(tmp_path, SAVED[way]).plan.fingerprints
        == load(tmp_path, CLEAN.encode()).plan.fingerprints
    )


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("physics.raleigh=1", "physics.raleigh: unknown key; did you mean 'rayleigh'"),
        ("adpat.every=1", "adpat: unknown key; did you mean 'adapt'"),
        ("temperature.boundary.botom=1", "unknown side 'botom'; did you mean 'bottom'"),
        ("velocity.boundary.front=no-slip", "unknown side 'front'"),
        ("velocity.boundary.top=slip", "did you mean 'no-slip'"),
        ("velocity.boundary.top=[1]", "needs 2 components"),
        ("temperature.flux.top=1", "two conditions"),
        ("temperature.degree=5", "temperature.degree: must be less than or equal to 4"),
        ("temperature.degree=2.5", "whole number"),
        ("temperature.degree=true", "must be a number"),
        ("physics.diffusivity=-1", "physics.diffusivity: must be greater than 0"),
        ("physics.rayleigh=nan", "must be finite"),
        ("physics.viscosity=x - 0.5", "physics.viscosity: must be positive"),
        ("temperature.initial=sqrt(x - 2)", "temperature.initial: must be finite"),
        ("temperature.initial=1 - z", "no 'z'"),
        ("temperature.initial=T", "unknown name 'T'"),
        ("adapt.indicator=kely", "did you mean 'kelly'"),
        ("adapt.max_cells=100", "would start from 128 cells"),
        ("adapt.max_cells=1e12", "adapt.max_cells: must be less than"),
        ("domain.cells=[100000, 100000]", "the limit is"),
        ("domain.cells=[4, 0]", r"domain.cells\[1\]"),
        ("domain=3", "must be a table"),
        ("estimator.accuracy=2", "less than or equal to 0.5"),
        ("time.end=", "give time.end"),
        ("constants.x=1", "already in use"),
        ("domain.cell_type=quadrilateral adapt.indicator=kelly", "do not adapt"),
        ("domain.size=[1,1,1] velocity.method=stream-function", "2D only"),
        (
            "domain.shape=annulus domain.curved=false velocity.method=stream-function",
            "without holes",
        ),
        ("velocity.method=stream-function physics.approximation=ala", "incompressible"),
        ("domain.size=[1,1,1] composition.method=vof composition.fields.C.initial=x<1", "2D only"),
        ("composition.method=vof composition.fields.C.initial=x", "needs a region"),
        ("adapt.indicator=goal", "steady runs"),
    ],
)
def test_a_mistake_is_named_in_one_line(tmp_path, setting, message):
    settings = setting.split() if setting.count("=") > 1 else [setting]
    with pytest.raises(InputError, match=message) as caught:
        load(tmp_path, CLEAN.encode(), parse_overrides(settings))
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"[time]\nend = 0,1", "line 2.*decimals with a point"),
        (b"[time]\nscheme = bdf2", "in quotes"),
        ("[time]\nscheme = “bdf2”".encode(), "straight quotes"),
        (b"#" * 1_000_001, "larger than the limit"),
        (b"a = " + b"[" * 5000, "nested too deeply"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00", "not a text file|not valid TOML"),
        (b"", "give time.end"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unreadable_file_says_why(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, content)


def test_a_guessed_code_page_is_not_silent(tmp_path):
    with pytest.warns(UserWarning, match="save it as UTF-8"):
        load(tmp_path, CLEAN.replace("Température", "Мантия").encode("cp1251"))


def test_constants_cannot_blow_up():
    constants = {"c0": "x + y"} | {f"c{i}": f"c{i - 1} * c{i - 1}" for i in range(1, 50)}
    with pytest.raises(InputError, match="operations"):
        case_of({"constants": constants})


def test_all_yields_to_named_sides():
    case = case_of(
        {"temperature": {"boundary": {"all": 1, "Top": 2}, "flux": {"left": 3}}, "time": {"end": 1}}
    )
    names = {label: name for name, label in case.model.sides.items()}
    assert {
        names[side]: value.source
        for side, value in case.model.system.boundaries.temperatures.items()
    } == {
        "right": 1,
        "bottom": 1,
        "top": 2,
    }


@pytest.mark.parametrize("name", builtin_cases())
def test_a_builtin_case_survives_being_saved(name):
    case = load_case(name)
    assert case_of(tomllib.loads(as_text(case))).plan.fingerprints == case.plan.fingerprints
    assert f"`{name}`" in (ROOT / "docs" / "cases.md").read_text()


def test_the_reference_is_current():
    assert (ROOT / "docs" / "case-files.md").read_text().endswith(reference()), "run make docs"
    assert (ROOT / "docs" / "combinations.md").read_text().endswith(table()), "run make docs"
