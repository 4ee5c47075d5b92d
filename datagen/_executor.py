"""Spreading work over this machine's cores."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

import joblib

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class Executor:
    """Runs independent jobs on local cores. A subclass may run them on workers that share no disk with the caller."""

    def __init__(self, workers: int | None = None) -> None:
        self.workers: int = workers or joblib.cpu_count()

    def map(
        self, function: Callable[[_Item], _Result], items: Iterable[_Item], *, threads: bool = False
    ) -> Iterator[_Result]:
        """Yield `function(item)` for each item, in order, with only a few jobs in flight.

        Args:
            function: Picklable, with its data bound by `functools.partial`; it must touch no files.
            threads: The function spends its time outside the GIL, so threads serve as well as processes.
        """
        if self.workers == 1:
            return map(function, items)
        pool = joblib.Parallel(self.workers, prefer="threads" if threads else "processes", return_as="generator")
        return iter(pool(joblib.delayed(function)(item) for item in items))
