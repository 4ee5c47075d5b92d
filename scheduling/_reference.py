"""The slow, strong reference: many searches over order and windows, long assignments, then a MILP."""

from functools import partial

from datagen import Executor

from ._milp import solve_assignment, solve_whole
from ._problem import Opportunities, Schedule
from ._search import assign_layout, search_layout

_SEARCHES = 8
_MOVES_PER_NODE = 100_000
_WHOLE_MILP_OPPORTUNITIES = 100
_WHOLE_MILP_NODES = 20_000


def reference_schedule(
    opportunities: Opportunities, moves: int, start: Schedule | None, seed: int, executor: Executor
) -> Schedule:
    timeline = opportunities._timeline
    seeds = range(seed * _SEARCHES, (seed + 1) * _SEARCHES)
    found = executor.map(partial(search_layout, timeline, moves // _SEARCHES, start), seeds, threads=True)
    finalists = [layout for _, layout in sorted(found, key=lambda pair: -pair[0])[:2]]
    schedules = executor.map(
        partial(assign_layout, opportunities, effort=moves // 25, seed=seed), finalists, threads=True
    )
    best = max(schedules, key=lambda schedule: schedule.least)
    if len(timeline.source) <= _WHOLE_MILP_OPPORTUNITIES:
        return solve_whole(opportunities, best, _WHOLE_MILP_NODES)
    return solve_assignment(opportunities, best, moves // _MOVES_PER_NODE) if moves >= _MOVES_PER_NODE else best
