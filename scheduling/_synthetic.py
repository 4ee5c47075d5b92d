"""Seeded instances with the shape of a ring-building campaign, made without any orbits."""

import numpy as np

from ._problem import Opportunities

_SPAN = 6000.0
_GAP = 90.0
_SWING = 0.2
_REACH = 150.0
_LOSS_AT_REACH = 0.15


def synthetic_opportunities(seed: int, items: int = 400, stations: int = 12, step: float = 30.0) -> Opportunities:
    """Draw an instance for trials and tests.

    Items of skewed value become available evenly over 6000 days. Each then has a best moment for every station in
    turn, a round taking about 570 days, at a value that swings by 20 % over about 1600 days. Within 150 days of
    such a moment it has further opportunities, at multiples of `step`, that lose up to 15 %.
    """
    rng = np.random.default_rng(seed)
    available = rng.uniform(0.0, 0.95 * _SPAN, (items, 1))
    size = rng.lognormal(0.0, 0.5, (items, 1))
    round_days, swing_days = rng.normal(570.0, 30.0, (items, 1)), rng.normal(1600.0, 150.0, (items, 1))
    turn = np.arange(stations * 15)
    moment = (turn / stations - rng.random((items, 1))) * round_days
    peak = size * (1 + _SWING * np.sin(2 * np.pi * (moment / swing_days + rng.random((items, 1)))))
    item, turn = np.nonzero((moment >= available) & (moment <= _SPAN))
    moment, peak = moment[item, turn, None], peak[item, turn, None]
    steps = np.arange(-np.ceil(_REACH / step), np.ceil(_REACH / step) + 1)
    time = np.hstack([moment, (np.round(moment / step) + steps) * step])
    offset = (time - moment) / _REACH
    kept = (np.abs(offset) <= 1) & (time >= available[item]) & (time <= _SPAN)
    value, parent = peak * (1 - _LOSS_AT_REACH * offset**2), np.nonzero(kept)[0]
    return Opportunities(item[parent], turn[parent] % stations, time[kept], value[kept], stations, _GAP, items)
