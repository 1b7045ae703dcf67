"""Mantle convection that estimates its own error and adapts its mesh to it."""

import importlib
import os
from typing import TYPE_CHECKING, Any

from .runtime.caches import give_firedrake_a_cache, remove_damaged_databases

if TYPE_CHECKING:
    from .adapt.indicators import Indicator
    from .cases.earlier_run import EarlierRun
    from .cases.running import resume, run
    from .data.files import DataFile
    from .diagnostics.measures import Measure
    from .equations.composition.settings import Composition, CompositionField
    from .equations.equation import Equation, Unknown
    from .equations.flow.settings import Velocity
    from .equations.heat.settings import Temperature
    from .equations.part import Part
    from .equations.scalars.settings import Scalar
    from .equations.surface.settings import Surface
    from .equations.tracers.settings import Tracers
    from .formulas.coefficients import Coefficient, Formula, Tabulated
    from .laboratory.problem import Problem
    from .laboratory.result import AdaptiveResult
    from .laboratory.solving import solve_adaptively
    from .materials.material import Material
    from .materials.melting import Melting
    from .materials.phases import Phase
    from .materials.rheology import Rheology
    from .mesh.adaptive import AdaptiveMesh
    from .mesh.domains.geometry import Geometry
    from .mesh.domains.shapes import Annulus, Box, Chunk, Gmsh, Sector, Shell
    from .model.model import Model
    from .model.settings import Adaptation, Estimation, Solver, Time
    from .model.solution import Solution
    from .output.writers import Checkpoints, ParaView, Plots, Statistics
    from .physics.boundaries import ThermalCondition, VelocityCondition
    from .physics.regions import Region
    from .physics.settings import Physics
    from .results.saved_run import SavedRun, open_run
    from .runtime.errors import InputError, RunError
    from .scripting import Simulation
    from .simulation.callbacks import Callback, Schedule
    from .study.comparison import compare
    from .study.stability import critical_rayleigh
    from .study.standard_problems import survey

os.environ.setdefault("OMP_NUM_THREADS", "1")  # ranks, not threads
give_firedrake_a_cache()
remove_damaged_databases()

__all__ = [
    "Adaptation", "AdaptiveMesh", "AdaptiveResult", "Annulus", "Box", "Callback", "Checkpoints",
    "Chunk", "Coefficient", "Composition", "CompositionField", "DataFile", "EarlierRun", "Equation",
    "Estimation", "Formula", "Geometry", "Gmsh", "Indicator", "InputError", "Material", "Measure",
    "Melting", "Model", "ParaView", "Part", "Phase", "Physics", "Plots", "Problem", "Region", "Rheology",
    "RunError", "SavedRun", "Scalar", "Schedule", "Sector", "Shell", "Simulation", "Solution", "Solver",
    "Statistics", "Surface", "Tabulated", "Temperature", "ThermalCondition", "Time", "Tracers",
    "Unknown", "Velocity", "VelocityCondition", "compare", "critical_rayleigh",
    "open_run", "resume", "run",
    "solve_adaptively", "survey",
]  # fmt: skip

_HOMES = {
    "adapt.indicators": "Indicator",
    "cases.earlier_run": "EarlierRun",
    "cases.running": "resume run",
    "equations.composition.settings": "Composition CompositionField",
    "data.files": "DataFile",
    "diagnostics.measures": "Measure",
    "equations.heat.settings": "Temperature",
    "equations.equation": "Equation Unknown",
    "equations.part": "Part",
    "equations.scalars.settings": "Scalar",
    "laboratory.problem": "Problem",
    "laboratory.result": "AdaptiveResult",
    "laboratory.solving": "solve_adaptively",
    "study.standard_problems": "survey",
    "mesh.adaptive": "AdaptiveMesh",
    "mesh.domains.geometry": "Geometry",
    "mesh.domains.shapes": "Annulus Box Chunk Gmsh Sector Shell",
    "model.model": "Model",
    "model.settings": "Adaptation Estimation Solver Time",
    "model.solution": "Solution",
    "output.writers": "Checkpoints ParaView Plots Statistics",
    "physics.boundaries": "ThermalCondition VelocityCondition",
    "formulas.coefficients": "Coefficient Formula Tabulated",
    "materials.material": "Material",
    "materials.melting": "Melting",
    "materials.phases": "Phase",
    "physics.regions": "Region",
    "materials.rheology": "Rheology",
    "physics.settings": "Physics",
    "results.saved_run": "SavedRun open_run",
    "runtime.errors": "InputError RunError",
    "scripting": "Simulation",
    "simulation.callbacks": "Callback Schedule",
    "equations.flow.settings": "Velocity",
    "equations.surface.settings": "Surface",
    "study.comparison": "compare",
    "study.stability": "critical_rayleigh",
    "equations.tracers.settings": "Tracers",
}


def __getattr__(name: str) -> Any:
    """Import each name on first use, since whatever needs Firedrake takes seconds."""
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(importlib.import_module(f".{home}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
