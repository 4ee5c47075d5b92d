"""Physical constants, with the values that the GTOC competitions use, and the array types."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

MU_SUN_KM3_S2 = 1.32712440018e11
AU_KM = 1.49597870691e8
DAY_S = 86400.0
G0_M_S2 = 9.80665
