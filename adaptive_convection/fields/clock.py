"""Model time, and the weights of the time derivative."""

from dataclasses import dataclass

# For explicit sub-steps (Shu and Osher 1988): the weight of a step's start, and each stage's time.
RUNGE_KUTTA = ((0.0, 0.0), (0.75, 1.0), (1 / 3, 0.5))


@dataclass
class Clock:
    """Plain numbers that pass from mesh to mesh and into checkpoints."""

    order: int = 2  # of the backward differentiation formula
    index: int = 0  # steps taken, or cycles of a steady run
    mesh_index: int = 0  # the index when the mesh last changed
    time: float = 0.0
    step: float = 0.0  # the latest
    previous_step: float = 0.0
    proposal: float = 0.0  # what the latest step's changes suggest for the next
    restart_index: int = 0  # the index when the fields were last set anew
    accurate_step: float = 0.0  # what the latest step's error suggests for the next

    @property
    def is_past_first_step(self) -> bool:
        """Whether the latest step has two time levels behind it."""
        return self.index > self.restart_index + 1

    def advance(self, step: float, end: float | None = None) -> None:
        self.index += 1
        self.previous_step = self.step
        self.step = step
        self.time += step
        if end is not None and abs(self.time - end) <= 1e-6 * step:
            self.time = end

    def weights(self) -> tuple[float, float, float]:
        """Return a, b, c with T_t ≈ aTⁿ + bTⁿ⁻¹ + cTⁿ⁻², for variable steps.

        The first step has only one level behind it, and is backward Euler.
        """
        ratio = (
            self.step / self.previous_step if self.order == 2 and self.is_past_first_step else 0.0
        )
        oldest = ratio**2 / (1 + ratio)
        return (1 + ratio - oldest) / self.step, -(1 + ratio) / self.step, oldest / self.step
