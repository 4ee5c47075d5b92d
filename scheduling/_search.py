"""The search over order and windows, and the schedule that it leads to."""

import numpy as np

from ._anneal import Layout, anneal_layout
from ._assign import assign
from ._problem import Opportunities, Schedule, Timeline
from ._windows import cuts_of, even_cuts, windows_from_cuts

_HOT, _WARM, _COLD = 1.5e-3, 4e-4, 5e-5
_MOVES_PER_BEAM_WIDTH = 10


def annealed_schedule(opportunities: Opportunities, moves: int, start: Schedule | None, seed: int) -> Schedule:
    """Anneal the order and the windows for `moves` moves, then assign."""
    layout = search_layout(opportunities._timeline, moves, start, seed)[1]
    return assign_layout(opportunities, layout, moves // _MOVES_PER_BEAM_WIDTH, seed)


def search_layout(timeline: Timeline, moves: int, start: Schedule | None, seed: int) -> tuple[float, Layout]:
    stations = len(timeline.first) - 1
    prices = np.full(stations, 1 / stations)
    if start is None:
        layout, hot = Layout(np.arange(stations), even_cuts(timeline), prices), _HOT
    else:
        layout, hot = Layout(start.order.astype(np.int64), cuts_of(start), prices), _WARM
    return anneal_layout(timeline, layout, moves, hot, _COLD, np.random.default_rng(seed))


def assign_layout(opportunities: Opportunities, layout: Layout, effort: int, seed: int) -> Schedule:
    windows = windows_from_cuts(opportunities._timeline, layout.order, layout.cuts)
    return assign(opportunities, layout.order, windows, effort=effort, seed=seed)
