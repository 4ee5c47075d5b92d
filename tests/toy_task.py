"""A task that costs nothing to solve."""

from types import MappingProxyType

import numpy as np
import pandas as pd

from datagen import Task


class Hypotenuse(Task):
    name = "hypotenuse"
    inputs = ("x_km", "y_km")
    outputs = ("length_km",)
    ranges = MappingProxyType({"x_km": (0.0, 10.0), "y_km": (0.0, 10.0)})
    batch_size = 50

    def solve(self, inputs):
        return pd.DataFrame({"length_km": np.hypot(*inputs.T), "status": "ok"})
