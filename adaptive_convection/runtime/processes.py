"""What is needed to start other processes beside this one."""

import os

SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")  # set by launchers
LAUNCHERS = ("OMPI_", "PMI", "SLURM_")  # their variables would make a process join this run


def cores() -> int:
    """Return how many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def apart() -> dict[str, str]:
    """Return the environment for a process that is no rank of this run."""
    return {name: value for name, value in os.environ.items() if not name.startswith(LAUNCHERS)}
