"""Every public name has an example in its docstring, and the example is true."""

import doctest
import inspect

import pytest

import adaptive_convection as ac
import estimators
from adaptive_convection.cases import trim
from support import ROOT

MODULES = ac, trim, estimators
PUBLIC = {name: getattr(module, name) for module in MODULES for name in module.__all__}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", PUBLIC)
def test_the_example(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert ">>>" in PUBLIC[name].__doc__
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    results = [
        runner.run(test) for test in doctest.DocTestFinder().find(PUBLIC[name], name, globs={})
    ]
    assert sum(result.attempted for result in results) and not any(r.failed for r in results)


@pytest.mark.parametrize("name", ac.__all__ + estimators.__all__)
def test_the_docstring_names_each_argument_and_the_manual_each_name(name):
    try:
        arguments = (
            getattr(PUBLIC[name], "model_fields", None)
            or inspect.signature(PUBLIC[name]).parameters
        )
    except ValueError:  # an error has only its message
        arguments = ()
    text = PUBLIC[name].__doc__ + estimators.Estimate.__doc__ * (name == "GoalEstimate")
    assert [each for each in arguments if f"{each}:" not in text] == []
    page = "api.md" if name in ac.__all__ else "estimators-api.md"
    assert f"`{name}" in (ROOT / "docs" / page).read_text()


def test_the_tutorial(tmp_path, monkeypatch):
    """Its blocks run in turn, as one script."""
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in (ROOT / "docs" / "python.md").read_text().split("```python")[1:]:
        exec(block.partition("```")[0], names)
    assert names["later"].time == names["simulation"].time > 0
    assert (tmp_path / "speed.png").stat().st_size > 10_000
