"""Case 2a of Blankenbach et al. (1989), built in Python. Published: Nu = 10.0660, Vrms = 480.4334.

mpiexec -n 2 python demos/blankenbach_2a.py
"""

from firedrake import cos, exp, ln, pi, sin
from firedrake.petsc import PETSc

import adaptive_convection as ac

model = ac.Model(
    domain=ac.Box(size=[1, 1], cells=[8, 8]),
    physics=ac.Physics(rayleigh=1e4, viscosity=lambda T: exp(-ln(1000) * T)),
    temperature=ac.Temperature(
        degree=3,
        initial=lambda x, y: 1 - y + 0.05 * cos(pi * x) * sin(pi * y),
        boundary={"bottom": 1, "top": 0},
    ),
    velocity=ac.Velocity(degree=3, boundary={"all": "free-slip"}),
    time=ac.Time(steady=True),
    adapt=ac.Adaptation(indicator="coupled", strategy="equidistribute", max_cells=2000),
)

simulation = ac.Simulation(model)
row = simulation.run()
PETSc.Sys.Print(f"Nu = {row['nusselt_top']:.8f}, Vrms = {row['vrms']:.6f}, {row['cells']} cells")
