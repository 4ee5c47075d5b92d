"""The cheapest leg: a scan of Lambert arcs over the flight times, then refinement of its best minima."""

import math

import numpy as np

from dynamics import DAY_S, MU_SUN_KM3_S2, WAYPOINT, Chain, Floats, kernel, refine_chain
from dynamics.kernels import Vector, coast, lambert_arc, norm, put_vector, subtract, vector_at

from ._leg_features import ALLOWANCE, LONGEST, SHORTEST, ship_frame

SCAN_TIMES = 64
MID_COURSE_IMPULSES = 2
MAX_STARTS = 4
_ROUNDS = 3
_SUN_RADIUS_KM = 695_700.0
_MATCHED_KM_S = 2e-3


def cheapest_leg(case: Floats) -> tuple[float, float]:
    """Return the least Δv (km/s) of one row of inputs, and its flight time (days); NaN if no arc was found."""
    costs = _scan(case)
    padded = np.pad(costs, ((0, 0), (1, 1)), constant_values=np.inf)
    families, times = np.nonzero((costs < padded[:, :-2]) & (costs <= padded[:, 2:]))
    least, tof_days = math.inf, math.nan
    for k in np.argsort(costs[families, times], kind="stable")[:MAX_STARTS]:
        start = _starting_chain(case, families[k], times[k])
        chain, delta_v = refine_chain(start, MU_SUN_KM3_S2, _SUN_RADIUS_KM, _ROUNDS)
        if delta_v < least:
            least, tof_days = delta_v, max(_arrival_day(chain), case[SHORTEST])
    return least if math.isfinite(least) else math.nan, tof_days


@kernel
def _arc(case: Floats, family: int, time: int) -> tuple[float, Vector, float]:
    """Return the flight time (days), departure velocity and Δv of one arc. Families count the branches of each turn."""
    r0, v0, r1, v1 = ship_frame(case)
    tof_days = case[SHORTEST] + (case[LONGEST] - case[SHORTEST]) * time / (SCAN_TIMES - 1)
    position, velocity = coast(r1, v1, tof_days * DAY_S, MU_SUN_KM3_S2)
    leaving, reaching = lambert_arc(r0, position, tof_days * DAY_S, MU_SUN_KM3_S2, True, (family + 1) // 2, family % 2)
    delta_v = norm(subtract(leaving, v0)) + max(norm(subtract(reaching, velocity)) - case[ALLOWANCE], 0.0)
    return tof_days, leaving, delta_v if math.isfinite(delta_v) else math.inf


@kernel
def _scan(case: Floats) -> Floats:
    """Return the two-impulse Δv by family and flight time, for up to two whole revolutions."""
    costs, radius = np.full((5, SCAN_TIMES), np.inf), norm(vector_at(case, 0))
    # No ellipse through the ship's position is quicker than the one that falls straight in from there.
    quickest_days = math.tau * math.sqrt((0.5 * radius) ** 3 / MU_SUN_KM3_S2) / DAY_S
    for family in range(len(costs)):
        if (family + 1) // 2 * quickest_days < case[LONGEST]:
            for time in range(SCAN_TIMES):
                costs[family, time] = _arc(case, family, time)[2]
    return costs


@kernel
def _starting_chain(case: Floats, family: int, time: int) -> Chain:
    """An arc of whole revolutions is cut in three, as those of a chain are each under one turn."""
    r0, v0, r1, v1 = ship_frame(case)
    tof_days, leaving, _ = _arc(case, family, time)
    chain = np.zeros(2 if family == 0 else 4, WAYPOINT)
    for k in range(len(chain)):
        point, last = chain[k], k == len(chain) - 1
        point["day"], point["mid_course"] = tof_days * k / (len(chain) - 1), k > 0 and not last
        r, v = coast(r1 if last else r0, v1 if last else leaving if k else v0, point["day"] * DAY_S, MU_SUN_KM3_S2)
        put_vector(point["position_km"], 0, r)
        put_vector(point["velocity_km_s"], 0, v)
        point["latest_day"] = case[LONGEST] if k else 0.0
    chain[0]["mid_course_limit"] = MID_COURSE_IMPULSES
    chain[-1]["earliest_day"], chain[-1]["allowance_km_s"] = case[SHORTEST], case[ALLOWANCE]
    return chain


@kernel
def _arrival_day(chain: Chain) -> float:
    """A ship that has matched the target's orbit has arrived, however long the chain then coasts with it."""
    before, end = chain[-2], chain[-1]
    dt = (before["day"] - end["day"]) * DAY_S
    target, _ = coast(vector_at(end["position_km"], 0), vector_at(end["velocity_km_s"], 0), dt, MU_SUN_KM3_S2)
    matched = before["mid_course"] and norm(subtract(target, vector_at(before["position_km"], 0))) < -dt * _MATCHED_KM_S
    return float(before["day"] if matched else end["day"])
