"""The task: one kind of transfer, with its columns, its sampler and its exact solver."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import MappingProxyType

import numpy as np
import pandas as pd

from dynamics import Catalog, Floats

Ranges = Mapping[str, tuple[float, float]]


class Task(ABC):
    """Subclass this, and data generation, training, tuning, evaluation and prediction all work on it.

    Arrays have a row per case, and their columns in the order of `inputs` or `outputs`.

    Attributes:
        inputs: Column names, ending in their units.
        outputs: Likewise.
        defaults: Values of the inputs that a table may leave out.
        ranges: The sampler's default (low, high) for each quantity that it draws.
        periods: The period of each output that is an angle.
    """

    name: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    defaults: Mapping[str, float] = MappingProxyType({})
    ranges: Ranges = MappingProxyType({})
    periods: Mapping[str, float] = MappingProxyType({})

    def sample(self, rng: np.random.Generator, count: int, ranges: Ranges, catalog: Catalog | None) -> pd.DataFrame:
        """Draw cases. Rows made from one body carry its number in the column `group`, and are never split."""
        return pd.DataFrame({name: rng.uniform(*ranges[name], count) for name in self.inputs})

    @abstractmethod
    def solve(self, inputs: Floats) -> pd.DataFrame:
        """Solve exactly: the outputs, and `status`, which is "ok" or a reason. Outputs are NaN unless "ok"."""

    def features(self, inputs: Floats) -> Floats:
        """Return what the network sees, shape (n, any): the inputs with their symmetries taken out."""
        return inputs

    def baseline(self, inputs: Floats) -> Floats | None:
        """Return an analytic estimate of the outputs, shape (n, outputs), if there is one."""
        return None

    def encode(self, inputs: Floats, outputs: Floats) -> Floats:
        """Return what the network learns, shape (n, any): by default, the baseline's error."""
        baseline = self.baseline(inputs)
        return outputs if baseline is None else outputs - baseline

    def decode(self, inputs: Floats, targets: Floats) -> Floats:
        """Undo `encode`."""
        baseline = self.baseline(inputs)
        return targets if baseline is None else targets + baseline
