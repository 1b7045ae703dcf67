"""Every public name has an example in its docstring, and the example is true."""

import doctest
import inspect

import pytest

import adaptive_convection as ac
import estimators
from adaptive_convection.cases import trim

PUBLIC = {name: getattr(module, name) for module in (ac, estimators) for name in module.__all__}
PUBLIC |= {f"trim.{name}": getattr(trim, name) for name in trim.__all__}
# The examples that solve a model, or compile many kernels.
WIDE = {
    *("compare", "critical_rayleigh", "resume", "run", "ParaView", "Plots", "Coupled", "Goal"),
    *("Kelly", "Residual", "Robust", "SpaceTimeBound", "coercivity_constant", "weighted_error"),
    *("AdaptiveResult", "FormResidual", "Hierarchical", "solve_adaptively", "survey"),
}
EXAMPLES = [pytest.param(name, marks=pytest.mark.wide) if name in WIDE else name for name in PUBLIC]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert ">>>" in PUBLIC[name].__doc__
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    results = [
        runner.run(test) for test in doctest.DocTestFinder().find(PUBLIC[name], name, globs={})
    ]
    assert sum(result.attempted for result in results) and not any(r.failed for r in results)


@pytest.mark.parametrize("name", ac.__all__ + estimators.__all__)
def test_the_docstring_names_each_argument(name):
    try:
        arguments = (
            getattr(PUBLIC[name], "model_fields", None)
            or inspect.signature(PUBLIC[name]).parameters
        )
    except ValueError:  # an error has only its message
        arguments = ()
    text = PUBLIC[name].__doc__ + estimators.Estimate.__doc__ * (name == "GoalEstimate")
    assert [each for each in arguments if f"{each}:" not in text] == []
