"""A material, a boundary condition and a measure of your own, each as one class."""

from dataclasses import dataclass

from firedrake import assemble, ds, exp
from firedrake.petsc import PETSc

import adaptive_convection as ac


@dataclass
class Rock(ac.Material):
    softening: float = 3.0

    def viscosity(self, T):
        return exp(-self.softening * T)

    def density(self, T):
        return 1 - T


class Cooling(ac.ThermalCondition):  # the top loses heat in proportion to its temperature
    def flux(self, T):
        return -20 * T


class TopTemperature(ac.Measure):
    def evaluate(self, solution):
        return assemble(solution.fields["temperature"] * ds(solution.sides["top"]))


model = ac.Model(
    physics=ac.Physics(material=Rock(), gravity=3000),
    temperature=ac.Temperature(
        initial="1 - y + 0.05 * cos(pi * x) * sin(pi * y)", boundary={"bottom": 1, "top": Cooling()}
    ),
    time=ac.Time(steady=True),
    adapt=ac.Adaptation(max_cells=400),
    measure={"top_temperature": TopTemperature()},
)

if __name__ == "__main__":
    row = ac.Simulation(model).run()
    gained, lost = row["heat_flux_bottom"], 20 * row["top_temperature"]
    PETSc.Sys.Print(f"Heat in {gained:.5f} and out {lost:.5f}, at Vrms = {row['vrms']:.3f}")
