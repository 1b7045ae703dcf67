"""The types of NumPy arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]  # of floats; NumPy's annotations often lose the precision
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
