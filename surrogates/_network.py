"""A trained perceptron with SiLU units, run on arrays or from inside a kernel, without PyTorch."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from dynamics import Floats, kernel

from ._files import Arrays

Singles = NDArray[np.float32]
Packed = tuple[Singles, NDArray[np.int64], Floats, Floats]

# Few enough for two layers to stay in the cache, and for OpenBLAS to multiply them on one thread without copying.
BLOCK_ROWS = 240

_ONE = np.float32(1.0)
_MINUS_LOG2_E = np.float32(-1.0 / math.log(2.0))
_POWER_LIMIT = np.float32(60.0)
_C1, _C2, _C3, _C4, _C5, _C6 = (np.float32(math.log(2.0) ** k / math.factorial(k)) for k in range(1, 7))


@kernel(fast=True, inline=True)
def _silu(x: np.float32) -> np.float32:
    """x / (1 + exp(-x)) to single precision. The library's exp would keep the calling loop from vectorising."""
    power = x * _MINUS_LOG2_E
    power = power if power < _POWER_LIMIT else _POWER_LIMIT
    power = power if power > -_POWER_LIMIT else -_POWER_LIMIT
    whole = np.rint(power)
    rest = power - whole
    two_to_rest = _ONE + rest * (_C1 + rest * (_C2 + rest * (_C3 + rest * (_C4 + rest * (_C5 + rest * _C6)))))
    two_to_whole = np.int32((np.int32(whole) + 127) << 23).view(np.float32)
    return x / (_ONE + two_to_rest * two_to_whole)


@kernel(fast=True)
def _activate(values: Singles, biases: Singles) -> None:
    for index in range(len(values)):
        values[index] = _silu(values[index] + biases[index])


@kernel(fast=True)
def forward(packed: Packed, features: Floats, targets: Floats, work: Singles) -> None:
    """Run a network on one row, from inside a numba kernel, with no allocation.

    Args:
        packed: `Model.packed`.
        features: One row of the task's `features`; for a model of a plain table, its inputs.
        targets: Receives what the task's `decode` takes; for a model of a plain table, its outputs.
        work: `Model.workspace()`, one for each thread.
    """
    parameters, sizes, feature_scaling, target_scaling = packed
    half = len(work) // 2
    source, result = work[:half], work[half:]
    for index in range(sizes[0]):
        source[index] = (features[index] - feature_scaling[0, index]) / feature_scaling[1, index]
    start = 0
    for layer in range(len(sizes) - 1):
        count, width = sizes[layer], sizes[layer + 1]
        _multiply(source[:count], parameters[start : start + count * width], result[:width])
        start += count * width
        if layer < len(sizes) - 2:
            _activate(result[:width], parameters[start : start + width])
            start += width
            source, result = result, source
    for index in range(sizes[-1]):
        scaled = result[index] + parameters[start + index]
        targets[index] = target_scaling[0, index] + target_scaling[1, index] * scaled


@kernel(fast=True, inline=True)
def _multiply(vector: Singles, matrix: Singles, result: Singles) -> None:
    """result = vector @ matrix, the matrix flat by rows; four rows a pass, so that the sums are stored less often."""
    width = np.uint64(len(result))  # Unsigned indices spare the test for negative ones, which blocks vectorising.
    for column in range(width):
        result[column] = 0.0
    blocked = len(vector) - len(vector) % 4
    for row in range(0, blocked, 4):
        a, b, c, d = vector[row], vector[row + 1], vector[row + 2], vector[row + 3]
        first = np.uint64(row) * width
        second = first + width
        third = second + width
        fourth = third + width
        for column in range(width):
            result[column] += (a * matrix[first + column] + b * matrix[second + column]) + (
                c * matrix[third + column] + d * matrix[fourth + column]
            )
    for row in range(blocked, len(vector)):
        a, first = vector[row], np.uint64(row) * width
        for column in range(width):
            result[column] += a * matrix[first + column]


def _aligned(size: int) -> Singles:
    """Return an empty array that starts on a cache line, so that no vector load straddles two."""
    raw = np.empty(size + 16, np.float32)
    return raw[-raw.ctypes.data % 64 // 4 :][:size]


def _aligned_copy(array: Singles) -> Singles:
    copy = _aligned(array.size).reshape(array.shape)
    copy[...] = array
    return copy


@dataclass(frozen=True, eq=False)
class Network:
    """Weights of shape (inputs, outputs) and biases by layer, between scalings whose rows are mean and deviation."""

    weights: tuple[Singles, ...]
    biases: tuple[Singles, ...]
    feature_scaling: Floats
    target_scaling: Floats

    def __call__(self, features: Floats) -> Floats:
        """Map shape (n, features) to (n, targets), in single precision."""
        count, sizes = len(features), self.sizes
        scaled = _aligned(count * sizes[0]).reshape(count, sizes[0])
        centred = features - self.feature_scaling[0]
        np.multiply(centred, 1.0 / self.feature_scaling[1], out=scaled, casting="same_kind")
        result = np.empty((count, sizes[-1]), np.float32)
        scratch = [_aligned(BLOCK_ROWS * max(sizes)) for _ in range(2)]
        for start in range(0, count, BLOCK_ROWS):
            values = scaled[start : start + BLOCK_ROWS]
            for layer, (weights, biases) in enumerate(self._hidden_layers):
                flat = scratch[layer % 2][: len(values) * sizes[layer + 1]]
                values = np.dot(values, weights, out=flat.reshape(len(values), -1))
                _activate(flat, biases)
            np.dot(values, self.weights[-1], out=result[start : start + BLOCK_ROWS])
        return self._unscale(np.asfortranarray(result))

    def precisely(self, features: Floats) -> Floats:
        """The same function in double precision: slower, and smooth enough to be differenced."""
        values = (features - self.feature_scaling[0]) / self.feature_scaling[1]
        for weights, biases in zip(self.weights[:-1], self.biases, strict=False):
            half = 0.5 * (values @ weights + biases)
            values = half * (1.0 + np.tanh(half))
        return self._unscale(values @ self.weights[-1])

    def _unscale(self, values: Floats | Singles) -> Floats:
        return (values + self.biases[-1]) * self.target_scaling[1] + self.target_scaling[0]

    @cached_property
    def _hidden_layers(self) -> list[tuple[Singles, Singles]]:
        """Biases are repeated, because one long loop over a block vectorises better than a short one for each row."""
        return [
            (_aligned_copy(weights), _aligned_copy(np.tile(biases, BLOCK_ROWS)))
            for weights, biases in zip(self.weights[:-1], self.biases, strict=False)
        ]

    @property
    def sizes(self) -> list[int]:
        return [len(self.weights[0]), *map(len, self.biases)]

    @cached_property
    def packed(self) -> Packed:
        parts = [part.ravel() for layer in zip(self.weights, self.biases, strict=True) for part in layer]
        parameters = _aligned_copy(np.concatenate(parts))
        return parameters, np.array(self.sizes, np.int64), self.feature_scaling, self.target_scaling

    def to_arrays(self, prefix: str) -> Arrays:
        arrays: Arrays = {"feature_scaling": self.feature_scaling, "target_scaling": self.target_scaling}
        for layer, (weights, biases) in enumerate(zip(self.weights, self.biases, strict=True)):
            arrays |= {f"weights.{layer}": weights, f"biases.{layer}": biases}
        return {f"{prefix}.{name}": array for name, array in arrays.items()}

    @classmethod
    def from_arrays(cls, arrays: Arrays, prefix: str) -> Self:
        """Undo `to_arrays`. Kernels check no bounds, so shapes that do not chain raise ValueError here."""
        layers = range(sum(name.startswith(f"{prefix}.weights.") for name in arrays))
        network = cls(
            tuple(arrays[f"{prefix}.weights.{layer}"].astype(np.float32) for layer in layers),
            tuple(arrays[f"{prefix}.biases.{layer}"].astype(np.float32).ravel() for layer in layers),
            arrays[f"{prefix}.feature_scaling"].astype(np.float64),
            arrays[f"{prefix}.target_scaling"].astype(np.float64),
        )
        sizes = network.sizes
        shapes = [array.shape for array in (*network.weights, network.feature_scaling, network.target_scaling)]
        if shapes != [*((sizes[layer], sizes[layer + 1]) for layer in layers), (2, sizes[0]), (2, sizes[-1])]:
            raise ValueError(f"the layers of {prefix} do not fit together")
        return network
