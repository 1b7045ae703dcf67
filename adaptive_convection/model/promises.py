"""How far the data of a model will move its fields, as far as that shows before the first step."""

import numpy as np

from .resolved import ResolvedModel


def promised_spreads(model: ResolvedModel) -> dict[str, float]:
    """Return a rough size for each field whose data depend on time.

    Without it, the far tail of a pulse would be followed as closely as the pulse itself.
    """
    system = model.system
    sizes = model.timetable.sizes
    spreads = {}
    if model.temperature.is_solved and sizes:
        roots = system.domain.roots
        width = float(np.ptp(system.domain.vertical_range()))
        densities = system.density_at(system.domain.place(roots.points[roots.cells[:1, 0]]))
        capacity = system.heat_capacity * float(densities[0])
        diffusion_time = width**2 * float(densities[0]) / system.diffusivity
        found = [0.0]
        for key, (span, total) in sizes.items():
            heat = min(total, span * diffusion_time) / capacity
            if key.startswith(("temperature.boundary", "temperature.inflow")):
                found.append(span)
            elif key.startswith("temperature.flux"):
                found.append(heat / width)
            elif key == "physics.heating":
                found.append(heat)
        spreads["the temperature"] = max(found)
    for name in model.composition.fields:
        inflow = sizes.get(f"composition.fields.{name}.inflow", (0.0, 0.0))[0]
        source = sizes.get(f"composition.fields.{name}.source", (0.0, 0.0))[1]
        spreads[f"the composition '{name}'"] = max(inflow, source)
    for name, scalar in model.scalar.items():
        if scalar.rate.variables == {"t"}:  # the size of any other rate is not known yet
            spreads[f"the scalar '{name}'"] = sizes[f"scalar.{name}.rate"][1]
    return {name: spread for name, spread in spreads.items() if np.isfinite(spread)}
