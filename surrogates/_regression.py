"""Fitting a perceptron to arrays."""

from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from datagen import Monitor
from dynamics import Floats

from ._fit import fit
from ._network import Network
from ._settings import TrainSettings

Pairs = tuple[Floats, Floats]
History = list[dict[str, float]]

SPREAD_WIDTH = 32
SPREAD_DEPTH = 3


def fit_estimator(
    training: Pairs, validation: Pairs, settings: TrainSettings, checkpoint: Path | None, monitor: Monitor
) -> tuple[Network, History]:
    """Learn targets from features under Huber's loss."""

    def huber(predicted: Tensor, true: Tensor) -> Tensor:
        return nn.functional.smooth_l1_loss(predicted, true, beta=settings.robustness)

    return _fit_network(training, validation, huber, settings, checkpoint, monitor)


def fit_spread(training: Pairs, validation: Pairs, settings: TrainSettings) -> Network:
    """Learn the quantile `settings.coverage` of the log errors, under the pinball loss."""

    def pinball(predicted: Tensor, true: Tensor) -> Tensor:
        excess = true - predicted
        return (excess.relu() - (1.0 - settings.coverage) * excess).mean()

    small = {"width": SPREAD_WIDTH, "depth": SPREAD_DEPTH, "steps": 1 + settings.steps // 10, "learning_rate": 1e-2}
    return _fit_network(training, validation, pinball, settings.model_copy(update=small), None, Monitor())[0]


def _fit_network(
    training: Pairs,
    validation: Pairs,
    penalty: Callable[[Tensor, Tensor], Tensor],
    settings: TrainSettings,
    checkpoint: Path | None,
    monitor: Monitor,
) -> tuple[Network, History]:
    # These scales make the network blind to a constant feature, and exact on a constant target.
    feature_scaling, target_scaling = _scaling(training[0], 1e300), _scaling(training[1], 1e-300)
    features, targets = _scaled(training[0], feature_scaling), _scaled(training[1], target_scaling)
    sizes = [features.shape[1], *[settings.width] * settings.depth, targets.shape[1]]

    def draw(rng: np.random.Generator) -> tuple[Tensor, Tensor]:
        rows = torch.from_numpy(rng.integers(len(features), size=min(settings.batch_size, len(features))))
        return features.index_select(0, rows), targets.index_select(0, rows)

    perceptron, history = fit(
        lambda: _Perceptron(sizes),
        lambda network, batch: penalty(network(batch[0]), batch[1]),
        draw,
        (_scaled(validation[0], feature_scaling), _scaled(validation[1], target_scaling)),
        settings,
        checkpoint=checkpoint,
        monitor=monitor,
    )
    layers = [layer.detach().numpy() for layer in perceptron.parameters()]
    weights, biases = tuple(layer[:-1].copy() for layer in layers), tuple(layer[-1].copy() for layer in layers)
    return Network(weights, biases, feature_scaling, target_scaling), history


class _Perceptron(nn.Module):
    """Each layer's biases are the last row of its matrix, so that the optimiser preconditions them together."""

    def __init__(self, sizes: list[int]) -> None:
        super().__init__()
        for index, (count, width) in enumerate(pairwise(sizes)):
            self.register_parameter(f"layer{index}", nn.Parameter(torch.randn(count + 1, width) / count**0.5))
        self.layers = list(self.parameters())

    def forward(self, values: Tensor) -> Tensor:
        for index, layer in enumerate(self.layers):
            weights, biases = layer.split_with_sizes([len(layer) - 1, 1])
            values = torch.addmm(biases, nn.functional.silu(values) if index else values, weights)
        return values


def _scaling(values: Floats, if_constant: float) -> Floats:
    """Return each column's mean and deviation, with `if_constant` for a deviation that is only rounding."""
    mean, deviation = values.mean(axis=0), values.std(axis=0)
    return np.stack([mean, np.where(np.ptp(values, axis=0) > 1e-12 * np.abs(mean), deviation, if_constant)])


def _scaled(values: Floats, scaling: Floats) -> Tensor:
    scale = np.where(scaling[1] > 1e-300, scaling[1], np.inf)
    return torch.from_numpy(((values - scaling[0]) / scale).astype(np.float32, order="C"))
