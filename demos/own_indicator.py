"""An indicator of your own: the jump of the temperature between cells.

python demos/own_indicator.py
cd demos && adaptive-convection run plume --set adapt.indicator=own_indicator:Jumps
"""

from firedrake import COMM_WORLD, FacetArea, avg, dS, jump

import estimators


class Jumps(estimators.Estimator):
    """ζ_K² = Σ_F (ε/h_F)‖⟦T⟧‖², with each facet shared between its two cells."""

    def estimate(self, temperature):
        mesh = temperature.function_space().mesh()
        integrand = avg(self.problem.diffusivity / FacetArea(mesh)) * jump(temperature) ** 2
        integrals = estimators.CellIntegrals(mesh, {"jump": [(integrand, dS)]}, degree=6)
        return estimators.Estimate.from_terms(mesh, integrals())


if __name__ == "__main__":
    from adaptive_convection import compare

    settings = {"adapt.max_cells": 1000, "adapt.strategy": "equidistribute"}
    rows = compare("boundary-layer", ["own_indicator:Jumps", "kelly"], overrides=settings)
    if COMM_WORLD.rank == 0:
        for row in rows:
            print(f"{row['indicator']:20} {row['cells']:5d} cells, error {row['error']:.3e}")
