"""The table `[trim]` of a case file."""

from ...runtime.settings import Fraction, NonNegative, Number, Positive, Settings


class Trim(Settings):
    """Provides trim_temperature, trim_composition and trim_heating (Trim et al. 2023), for the
    stream function f(t) sin(πx/aspect) sin(πy) with f = a sin(πbt) exp(−ct) + d."""

    aspect: Positive = 1.0
    """The width of the box, whose height is 1."""
    interface: Fraction = 0.5
    """The initial height of the interface."""
    sharpness: Positive = 35.0
    """k in the initial composition 1/(1 + exp(2k(y − interface)))."""
    thermal_rayleigh: Positive = 1e5
    """Ra_T."""
    compositional_rayleigh: Number = 5e4
    """Ra_C."""
    amplitude: Number = 100.0
    """a."""
    frequency: Number = 100.0
    """b."""
    decay: NonNegative = 0.0
    """c."""
    offset: Number = 0.0
    """d."""
