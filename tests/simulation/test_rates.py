"""The widths that follow from three or more levels of a sequence whose limit is known."""

import numpy as np
import pytest

from adaptive_convection.simulation.bars.convergence import (
    SAFETY,
    Cycle,
    beyond_cycles,
    beyond_finest,
)


@pytest.mark.parametrize("rate", [0.2, 1, 4])
@pytest.mark.parametrize("resolutions", [(-0.7, 0, 0.35), (0, 0.7, 1.1)])
def test_three_levels_give_the_error_that_a_power_law_leaves(rate, resolutions):
    errors = np.exp(-rate * np.array(resolutions))
    width = beyond_finest(*-np.diff(errors), resolutions)
    assert width.is_settled and width.size == pytest.approx(SAFETY * errors[-1], rel=1e-2)


def test_differences_that_do_not_fall_do_not_settle():
    assert not beyond_finest(1.0, 1.0, (0, 0.7, 1.4)).is_settled


def cycles(share, fall):
    """A companion removes a share of an error, of which each cycle leaves the share `fall`."""
    errors = fall ** np.arange(20)
    return [Cycle(100 + 10 * i, (1 - share) * e, share * e) for i, e in enumerate(errors)]


@pytest.mark.parametrize("share", [0.9, 0.3, 0.1])
def test_cycles_show_how_much_of_the_error_a_companion_leaves(share):
    *earlier, now = cycles(share, 0.9)
    width = beyond_cycles(earlier, now, is_extreme=False)
    assert width.is_settled and now.best < width.size < 7 * now.best


def test_a_value_that_grows_with_each_cycle_does_not_settle():
    *earlier, now = (Cycle(100 * 2**i, 0.2 * i, 0.4) for i in range(4))
    assert not beyond_cycles(earlier, now, is_extreme=False).is_settled
