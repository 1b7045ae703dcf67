"""What each key of ratios.json means, and what we aim at."""

from shortcuts import MEANINGS

TARGETS = {
    "plume_vs_aspect": ("ASPECT's time over ours on `plume`", "≥ 5"),
    "soft_plume_vs_aspect": ("The same on `soft-plume`", "≥ 5"),
    "rift_vs_aspect": ("The same on `rift`", "≥ 10"),
    "slab_vs_aspect": ("The same on `slab`", "≥ 10"),
    "plume_3d_vs_aspect": ("The same on `plume-3d`", "≥ 7"),
    "rift_3d_vs_aspect": ("The same on `rift-3d`", "≥ 5"),
    "memory_3d_vs_aspect": ("Our peak memory over ASPECT's on `plume-3d`", "≤ 1.2"),
    "rift_gain": ("The second release's time on 4,000 cells of `rift`, over ours", "≥ 4"),
    "slab_gain": ("The same on `slab`", "≥ 4"),
    "memory_3d": ("Our peak memory on `plume-3d`, over the first release's", "≤ 0.4"),
    "steady_vs_gadopt": ("G-ADOPT's time over ours on Blankenbach 1a", "≥ 25"),
    "step_vs_gadopt": ("The same for a step", "≥ 3"),
    "adaptive_vs_uniform": ("A uniform mesh's time over an adapted one's on `plume`", "≥ 3"),
    "interface_vs_uniform": ("The same on `sinking-ball`", "≥ 7"),
    "interface_share": ("The share of volume of fluid in that adaptive run", "≤ 0.2"),
    "tracers_over_stokes": ("The time for 34 tracers in each cell, over that for the flow", "≤ 1"),
    "ten_constants": ("The time with derivatives by ten constants, over that with one", "≤ 1.3"),
    "ten_constants_fine": ("The same on 2,048 fixed cells", "≤ 1.3"),
    "time_at_10x": ("The growth of a step's time in 2D, with ten times the unknowns", "≤ 13"),
    "memory_at_10x": ("That of the memory", "≤ 11"),
    "time_3d_at_8x": ("The growth of a step's time in 3D, with eight times the unknowns", "≤ 10"),
    "memory_3d_at_8x": ("That of the memory", "≤ 8"),
    "shell_over_box": ("A step's time for each unknown in a shell, over that in a cube", "≤ 1.5"),
    "start_3d": ("The first adaptation to 24,000 tetrahedra, counted in steps", "≤ 6"),
    "cold_start": ("A first run of `blankenbach-1a`, over the first release's", "≤ 0.5"),
    "compiling": ("The CPU time that compiles `rift`, over the second release's", "≤ 0.4"),
    "kernel_share_of_peak": ("The viscous kernel's share of the core's measured peak", ""),
    "stokes_unknowns_per_core_second": ("The least of these rates on `spheres`", ""),
    "estimator_share": ("The share of estimating and marking in a large `plume`", "≤ 0.05"),
    "two_ranks": ("The speed-up of that run on two ranks", "≥ 1.7"),
    "two_ranks_3d": ("That of `plume-3d`", ""),
    "parallel_efficiency": ("The worst speed-up, over that of two separate runs", "≥ 0.9"),
    "rank_memory": ("A rank's arrays on 16 ranks over those on 2, with 5,000 cells each", "≤ 1.5"),
}
TARGETS |= {
    f"without_{name}": (f"The time without {meaning}, over that with it", "≥ 1.15")
    for name, meaning in MEANINGS.items()
}


def is_missed(value: float, target: str) -> bool:
    sign, _, limit = target.partition(" ")
    return bool(target) and (value < float(limit) if sign == "≥" else value > float(limit))
