"""Which results of a model have derivatives by its constants."""

import warnings
from collections.abc import Iterator, Mapping

from ..diagnostics.measures import BuiltIn, Measure, measures_of
from ..formulas.names import coefficients_in
from ..formulas.switches import conditions_of
from ..model.resolved import ResolvedModel
from ..model.variations import KEY, Variation
from ..physics.motions import symmetries


def smooth_results(
    model: ResolvedModel, measures: Mapping[str, Measure], variations: Mapping[str, Variation]
) -> list[str]:
    """Return their columns, and warn of each measure with a column that is left out."""
    names = ["vrms", "mean_temperature"]
    names += [f"nusselt_{side}" for side in ("top", "bottom") if model.system.domain.label(side)]
    for name, measure in measures.items():
        if isinstance(measure, BuiltIn) and not measure.request.suffixes:
            continue
        if reason := next(_objections(name, measure, model, variations), ""):
            warnings.warn(f"{KEY} leaves out measure.{name}, since {reason}", stacklevel=1)
        else:
            names.append(name)
    return names


def _objections(
    name: str, measure: Measure, model: ResolvedModel, variations: Mapping[str, Variation]
) -> Iterator[str]:
    if not isinstance(measure, BuiltIn):
        yield "only a built-in kind of measure has an adjoint"
        return
    if reason := measure.request.objection_as_goal(measure.kind):
        yield reason.replace("can be one", "has an adjoint")
    of = getattr(measure.request, "of", None)
    if of is not None and conditions_of(of):
        yield "its formula jumps; give a fixed region as `where`"
    if model.temperature.is_solved and not model.velocity.prescribed and symmetries(model.system):
        yield "the pattern of convection is free to shift"
    for constant, variation in variations.items():
        edges = _edges(measure), _edges(measures_of(variation.model)[name])
        if edges[0] != edges[1] or (edges[0] and variation.moves_mesh):
            yield f"'{constant}' moves the edge of its region through the cells"


def _edges(measure: Measure) -> list[str]:
    assert isinstance(measure, BuiltIn)
    formulas = [each for _, each in coefficients_in(measure.request)]
    return [str(condition) for each in formulas for condition in conditions_of(each)]
