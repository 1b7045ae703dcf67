"""A field with an equation of your own: grains that grow when hot, and break as the rock deforms."""

from firedrake import dx
from firedrake.petsc import PETSc

import adaptive_convection as ac


class GrainSize(ac.Equation):
    """The size d obeys Dd/Dt = growth/d − damage × strain rate × d²."""

    def __init__(self, growth: float = 20.0, damage: float = 0.3):
        self.unknowns = {"d": ac.Unknown(initial=1.0)}
        self.formulas = {
            "growth": ac.Formula("k * exp(2 * (T - 1))", k=growth),
            "breaking": ac.Formula("c * strain_rate", c=damage),
        }

    def on(self, site):
        return Grains(self, site)


class Grains(ac.Part):
    def residual(self, state, tests):
        size = state["d"]
        change = self.formula("growth") / size - self.formula("breaking") * size**2
        return (self.rate("d") - change) * tests["d"] * dx + self.transport("d")


model = ac.Model(
    physics=ac.Physics(rayleigh=5e3, viscosity="d^2"),  # fine grains are weak
    temperature=ac.Temperature(
        initial="1 - y + 0.1 * cos(pi * x) * sin(pi * y)", boundary={"bottom": 1, "top": 0}
    ),
    equation={"grains": GrainSize()},
    time=ac.Time(end=0.03),
    adapt=ac.Adaptation(max_cells=300),
    estimator=ac.Estimation(error_bars=True),
)

if __name__ == "__main__":
    row = ac.Simulation(model).run()
    PETSc.Sys.Print(f"Mean grain size {row['d_mean_best']:.5f} ± {row['d_mean_bar']:.5f}")
    PETSc.Sys.Print(f"Vrms {row['vrms_best']:.3f} ± {row['vrms_bar']:.3f} on {row['cells']} cells")
