"""One entry point for every method."""

from datagen import Executor
from dynamics import InputError

from ._greedy import greedy_schedule
from ._problem import Opportunities, Schedule
from ._reference import reference_schedule
from ._search import annealed_schedule

_DEFAULT_EFFORT = {"anneal": 20_000, "reference": 1_000_000, "greedy": 200}


def schedule(
    opportunities: Opportunities,
    method: str = "anneal",
    *,
    effort: int | None = None,
    start: Schedule | None = None,
    seed: int = 0,
    executor: Executor | None = None,
) -> Schedule:
    if method not in _DEFAULT_EFFORT:
        raise InputError(f"Unknown scheduling method {method!r}. Choose from {', '.join(_DEFAULT_EFFORT)}.")
    effort = _DEFAULT_EFFORT[method] if effort is None else effort
    if method == "greedy":
        return greedy_schedule(opportunities, effort, start, seed)
    if method == "reference":
        return reference_schedule(opportunities, effort, start, seed, executor or Executor(1))
    return annealed_schedule(opportunities, effort, start, seed)
