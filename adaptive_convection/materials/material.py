"""The extension point for what a model is made of."""

from typing import Any

from ..runtime.registry import Registry

PROPERTIES = ("viscosity", "density", "conductivity", "heat_capacity", "heating")


class Material:
    """The base class of materials. Subclass it, and pass an instance as `Physics(material=...)`.

    Each property is a number, a formula, or a method that returns UFL. A method's arguments name
    the variables that it needs. What you leave out comes from `Physics`.

    Attributes:
        viscosity: It may use position, time, T, p, strain_rate and the compositions.
        density: It may use position, time, T and the compositions. Gravity multiplies it.
        conductivity: Likewise. Divided by the heat capacity, it is the diffusivity.
        heat_capacity: Likewise, per unit volume.
        heating: It may use any variable, also ux, uy, uz and viscosity.

    Example:
        >>> import firedrake as fd, adaptive_convection as ac
        >>> class Rock(ac.Material):
        ...     conductivity, heat_capacity = 3.0, 4e6
        ...
        ...     def viscosity(self, T):
        ...         return 1e21 * fd.exp(-T / 200)
        >>> ac.Physics(material=Rock()).diffusivity
        7.5e-07
    """

    viscosity: Any = None
    density: Any = None
    conductivity: Any = None
    heat_capacity: Any = None
    heating: Any = None


MATERIALS = Registry(Material)
