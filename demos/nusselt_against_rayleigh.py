"""Run a case from Python several times, and fit Nu ∝ Ra^β.

mpiexec -n 2 python demos/nusselt_against_rayleigh.py
"""

import numpy as np
from mpi4py import MPI

from adaptive_convection import run

rayleigh_numbers = [1e4, 3e4, 1e5]
nusselt_numbers = [
    run("blankenbach-1a", overrides={"physics.rayleigh": rayleigh, "output.plots": False})[
        "nusselt_top"
    ]
    for rayleigh in rayleigh_numbers
]
if MPI.COMM_WORLD.rank == 0:
    exponent = np.polyfit(np.log(rayleigh_numbers), np.log(nusselt_numbers), 1)[0]
    print(f"Nu = {np.round(nusselt_numbers, 4)}, so Nu ∝ Ra^{exponent:.3f}")
