"""The units that formulas know, by their values in SI. A model's own names take precedence."""

import math

YEAR = 365.25 * 24 * 3600
# Single letters are left out, so that a forgotten constant such as m or K is still noticed.
UNITS = {
    **{"um": 1e-6, "mm": 1e-3, "cm": 1e-2, "km": 1e3},
    **{"day": 86400.0, "yr": YEAR, "kyr": 1e3 * YEAR, "Myr": 1e6 * YEAR, "Gyr": 1e9 * YEAR},
    **{"Pa": 1.0, "kPa": 1e3, "MPa": 1e6, "GPa": 1e9, "kbar": 1e8},
    **{"kJ": 1e3, "pW": 1e-12, "uW": 1e-6, "mW": 1e-3, "TW": 1e12},
    "deg": math.pi / 180,
}
