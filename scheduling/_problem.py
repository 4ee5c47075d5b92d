"""The scheduling problem and its answer."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dynamics import Floats, InputError, Ints

MAX_STATIONS = 64
MAX_ITEMS = 10_000_000
Singles = NDArray[np.float32]


class Timeline(NamedTuple):
    """The opportunities of some value, sorted by station and then by time, as the kernels read them.

    Attributes:
        first: Station `s` has the entries `first[s]:first[s + 1]`.
        row: The entry's item, renumbered without holes from 0 to `rows`.
        value: As a share of `unit`, which is the greatest value.
        source: The entry's index among the opportunities.
    """

    first: Ints
    time: Floats
    row: NDArray[np.uint32]
    value: Singles
    source: Ints
    rows: int
    gap: float
    unit: float


class Opportunities:
    """Each entry says that `item` can deliver `value` to `station` at `time`. An item delivers at most once.

    Stations are served one after another, in any order, and from the last delivery to one station to the first
    delivery to the next at least `gap` passes. The aim is the greatest least station total.

    Args:
        item: Shape (n,), whole numbers from 0.
        station: Shape (n,), whole numbers from 0.
        time: Shape (n,), in the unit of `gap`.
        value: Shape (n,), not negative, in any unit.
        stations: How many stations there are, at most 64.
        items: The length of `Schedule.chosen`; by default the greatest item plus one.
    """

    def __init__(
        self,
        item: ArrayLike,
        station: ArrayLike,
        time: ArrayLike,
        value: ArrayLike,
        stations: int,
        gap: float,
        items: int | None = None,
    ) -> None:
        if stations not in range(1, MAX_STATIONS + 1):
            raise InputError(f"stations must be a whole number from 1 to {MAX_STATIONS}, not {stations!r}.")
        if not 0 <= gap < np.inf:
            raise InputError(f"gap must be finite and not negative, not {gap!r}.")
        if items is not None and not 0 <= items <= MAX_ITEMS:
            raise InputError(f"items must be from 0 to {MAX_ITEMS}, not {items!r}. Renumber the items from 0.")
        self.stations = int(stations)
        self.gap = float(gap)
        self.item: Ints = _indices("item", item, MAX_ITEMS if items is None else items)
        self.station: Ints = _indices("station", station, self.stations)
        self.time: Floats = _column("time", time)
        self.value: Floats = _column("value", value)
        self.items = int(self.item.max(initial=-1) + 1 if items is None else items)
        _require("value", self.value, self.value >= 0, "zero or more")
        lengths = [len(column) for column in (self.item, self.station, self.time, self.value)]
        if len(set(lengths)) > 1:
            raise InputError(f"item, station, time and value must be equally long, not {lengths}.")

    def __len__(self) -> int:
        return len(self.item)

    @cached_property
    def _timeline(self) -> Timeline:
        useful = np.flatnonzero(self.value > 0)
        by_time = useful[np.argsort(self.time[useful], kind="stable")]
        source = by_time[np.argsort(self.station[by_time].astype(np.uint8), kind="stable")]
        first = np.searchsorted(self.station[source], np.arange(self.stations + 1))
        item, value = self.item[source], self.value[source]
        present = np.bincount(item) > 0
        row = (np.cumsum(present) - 1).astype(np.uint32)[item]
        unit = float(value.max(initial=0.0)) or 1.0
        share = (value / unit).astype(np.float32)
        return Timeline(first, self.time[source], row, share, source, int(present.sum()), self.gap, unit)


@dataclass(frozen=True, slots=True, eq=False)
class Schedule:
    """A feasible schedule.

    Attributes:
        order: Shape (stations,), the stations in the order in which they are served.
        windows: Shape (stations, 2). Row `s` is when station `s` opens and closes, both included.
        chosen: Shape (items,), the index of each item's opportunity, or -1 if it delivers nothing.
        totals: Shape (stations,), the value that each station receives.
        prices: Shape (stations,), summing to 1: the duals of the assignment LP in these windows. A little more
            value at station `s` raises the LP's least total by `prices[s]` times as much.
        bound: No schedule within `bound_scope` has a greater least total.
        bound_scope: "windows" if the bound holds for these windows only, "all" if for every order and all windows.
    """

    order: Ints
    windows: Floats
    chosen: Ints
    totals: Floats
    prices: Floats
    bound: float
    bound_scope: Literal["windows", "all"] = "windows"

    @property
    def least(self) -> float:
        """The least station total, which is the objective."""
        return float(self.totals.min())


def require_count(name: str, count: int) -> None:
    if not isinstance(count, int | np.integer) or count < 0:
        raise InputError(f"{name} must be an integer, zero or more, not {count!r}.")


def _column(name: str, numbers: ArrayLike) -> Floats:
    try:
        column = np.array(numbers, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers only ({error}).") from error
    if column.ndim != 1:
        raise InputError(f"{name} must have one number for each opportunity, not the shape {column.shape}.")
    _require(name, column, np.isfinite(column), "finite")
    column.flags.writeable = False
    return column


def _indices(name: str, numbers: ArrayLike, count: int) -> Ints:
    column = _column(name, numbers)
    valid = (column >= 0) & (column < count) & (column == np.floor(column))
    _require(name, column, valid, f"a whole number from 0 to {count - 1}")
    indices = column.astype(np.int64)
    indices.flags.writeable = False
    return indices


def _require(name: str, column: Floats, valid: NDArray[np.bool_], rule: str) -> None:
    if not valid.all():
        index = int(np.argmin(valid))
        raise InputError(f"{name}[{index}] is {column[index]:g} but must be {rule}. Mend or drop that opportunity.")
