"""A beam over partial schedules, which turns a forecast into an order and cuts.

Each step chooses the next station and its closing time. A partial schedule is ranked by the dual bound that it can
expect at the forecast prices, and by how likely the forecast finds its closing times. Only those that close at the same
time compete, since a later close costs the windows still to come.
"""

from typing import NamedTuple

import numpy as np

from dynamics import Floats, Ints, kernel

from ._anneal import Layout
from ._dual import settle_prices, workspace
from ._network import Forecast
from ._problem import Singles, Timeline
from ._windows import edges, fill_window, window_table

_DEVIATIONS = np.linspace(-1.5, 1.5, 7)
# The share of the bound that one unit of log likelihood is worth.
_TRUST = 5e-4


class _Partials(NamedTuple):
    """Partial schedules: their stations and closes so far, each item's best bid, and the worth of their likelihood."""

    order: Ints
    closes: Floats
    bids: Singles
    prior: Floats


def beam_layout(timeline: Timeline, forecast: Forecast, width: int) -> Layout:
    """Return the best layout found with `width` partial schedules for each closing time."""
    stations = len(forecast.prices)
    reserves = _reserves(timeline, forecast)
    trust = _TRUST * reserves[0].sum()
    partials = _Partials(np.empty((1, 0), np.int64), np.full((1, 1), -np.inf), reserves[-1:], np.zeros(1))
    for place, price in enumerate(forecast.prices):
        closes, log_likelihood = _closing_times(timeline, forecast, place)
        # With one closing time left, its beam takes the room of all.
        kept = width if place < stations - 1 else width * len(_DEVIATIONS)
        partials = _extend(timeline, partials, closes, trust * log_likelihood, price, reserves[place + 1], kept)
    finalists = zip(partials.order, partials.closes[:, 1:-1], strict=True)
    return max((_settled(timeline, *finalist, forecast.prices) for finalist in finalists), key=lambda x: x[0])[1]


def _reserves(timeline: Timeline, forecast: Forecast) -> Singles:
    """Return the bid that each item can expect from each place onwards, shape (places + 1, rows)."""
    usual = window_table(timeline, *edges(timeline, forecast.cuts)).mean(axis=1)
    bids = np.pad(usual * forecast.prices[:, None].astype(np.float32), ((0, 1), (0, 0)))
    return np.maximum.accumulate(bids[::-1])[::-1].copy()


def _closing_times(timeline: Timeline, forecast: Forecast, place: int) -> tuple[Floats, Floats]:
    """Return the closing times to try, and their log likelihoods."""
    if place == len(forecast.cuts):
        return np.array([np.inf]), np.zeros(1)
    # Where times lie on a grid, a close between two of them would lengthen the gap.
    busiest = np.diff(timeline.first).argmax()
    times = timeline.time[timeline.first[busiest] : timeline.first[busiest + 1]]
    wanted = forecast.cuts[place] + forecast.spreads[place] * _DEVIATIONS
    snapped = times[np.searchsorted(times, wanted).clip(max=len(times) - 1)]
    near = np.abs(snapped - wanted) < 0.5 * forecast.spreads[place]
    closes, kept = np.unique(np.where(near, snapped, wanted), return_index=True)
    return closes, -0.5 * _DEVIATIONS[kept] ** 2


def _extend(
    timeline: Timeline, partials: _Partials, closes: Floats, priors: Floats, price: float, reserve: Singles, width: int
) -> _Partials:
    opens, opening = np.unique(partials.closes[:, -1] + timeline.gap, return_inverse=True)
    table = window_table(timeline, np.tile(opens, len(closes)), np.repeat(closes, len(opens)))
    bids = table.reshape(len(closes), len(opens), *table.shape[1:])
    bids *= np.float32(price)
    ranks = np.empty((len(closes), len(opening), table.shape[1]))
    _expected_bounds(bids, opening, np.maximum(partials.bids, reserve), ranks)
    # A station that nothing reaches makes the least total zero, whatever the others get.
    ranks += partials.prior[:, None] - timeline.rows * ~bids.any(axis=-1)[:, opening]
    ranks[:, np.arange(len(opening))[:, None], partials.order] = -np.inf
    ranks = ranks.reshape(len(closes), -1)
    best = np.argsort(-ranks, axis=1, kind="stable")[:, : min(width, np.isfinite(ranks[0]).sum())]
    close = np.repeat(np.arange(len(closes)), best.shape[1])
    parent, station = np.divmod(best.ravel(), table.shape[1])
    offered = bids[close, opening[parent], station]
    return _Partials(
        np.column_stack([partials.order[parent], station]),
        np.column_stack([partials.closes[parent], closes[close]]),
        np.maximum(partials.bids[parent], offered),
        partials.prior[parent] + priors[close] - timeline.rows * ~offered.any(axis=-1),
    )


@kernel(fast=True)
def _expected_bounds(bids: Singles, opening: Ints, rivals: Singles, bounds: Floats) -> None:
    for close in range(len(bids)):
        for partial in range(len(opening)):
            for station in range(bids.shape[2]):
                offered, rival = bids[close, opening[partial], station], rivals[partial]
                total = np.float32(0.0)
                for row in range(len(rival)):
                    total += max(offered[row], rival[row])
                bounds[close, partial, station] = total


def _settled(timeline: Timeline, order: Ints, cuts: Floats, place_prices: Floats) -> tuple[float, Layout]:
    """Judge a finalist at its own prices."""
    values = np.empty((len(order), timeline.rows), np.float32)
    for station, opens, closes, row in zip(order, *edges(timeline, cuts), values, strict=True):
        fill_window(timeline, station, opens, closes, row)
    prices = place_prices.copy()
    bound = settle_prices(values, prices, workspace(*values.shape), 1e-5, 0.0) if values.any(axis=1).all() else 0.0
    return bound, Layout(order.copy(), cuts.copy(), prices[np.argsort(order)])
