"""Lambert solves a second on one core, beside lamberthub: python benchmarks/lambert.py"""

import time
from collections.abc import Callable

import numpy as np
from lamberthub import izzo2015

from dynamics import DAY_S, MU_SUN_KM3_S2, Floats, kernel, lambert, propagate, states_from_elements
from dynamics.kernels import column_at, lambert_arc, lambert_batch, put_column

CASES = 20_000
PEER_CASES = 1000
REPEATS = 15


def belt_legs(rng: np.random.Generator) -> Floats:
    """Legs of 40 to 400 days that leave main-belt orbits with 1 km/s of scatter on each axis."""
    states = states_from_elements(rng.uniform([2, 0, 0, 0, 0, 0], [3.3, 0.25, 10, 360, 360, 360], (CASES, 6))).values
    states[:, 3:] += rng.normal(size=(CASES, 3))
    tof_s = rng.uniform(40.0, 400.0, CASES) * DAY_S
    return np.column_stack([states[:, :3], propagate(states, tof_s).values[:, :3], tof_s])


def any_angle(rng: np.random.Generator) -> Floats:
    """Unrelated points 0.7 to 3.5 AU from the Sun, 30 to 1000 days apart; half go the long way round."""
    ends = states_from_elements(rng.uniform([0.7, 0, 0, 0, 0, 0], [3.5, 0, 20, 360, 360, 360], (2, CASES, 6))).values
    return np.column_stack([*ends[..., :3], rng.uniform(30.0, 1000.0, CASES) * DAY_S])


@kernel
def one_by_one(cases: Floats, velocities: Floats) -> None:
    for k in range(cases.shape[1]):
        v0, v1 = lambert_arc(column_at(cases, 0, k), column_at(cases, 3, k), cases[6, k], MU_SUN_KM3_S2, True, 0, 0)
        put_column(velocities, 0, k, v0)
        put_column(velocities, 3, k, v1)


def rate(count: int, solve: Callable[[], object]) -> float:
    """Return solves per CPU second, at the best of several runs."""
    seconds = []
    for _ in range(REPEATS):
        start = time.process_time()
        solve()
        seconds.append(time.process_time() - start)
    return count / min(seconds)


def compare(cases: Floats) -> None:
    r0, r1, tof_s, columns = cases[:, :3].copy(), cases[:, 3:6].copy(), cases[:, 6].copy(), cases.T.copy()
    velocities = np.empty((6, CASES))

    def peer() -> list[tuple[Floats, Floats]]:
        # Every argument is given, since numba takes a slow path for defaults.
        return [
            izzo2015(MU_SUN_KM3_S2, r0[k], r1[k], tof_s[k], 0, True, True, 35, 1e-5, 1e-7) for k in range(PEER_CASES)
        ]

    rates = {
        "lamberthub izzo2015(mu, r0, r1, tof)": rate(
            PEER_CASES, lambda: [izzo2015(MU_SUN_KM3_S2, r0[k], r1[k], tof_s[k]) for k in range(PEER_CASES)]
        ),
        "lamberthub, every argument given": rate(PEER_CASES, peer),
        "lambert_arc": rate(CASES, lambda: one_by_one(columns, velocities)),
        "lambert": rate(CASES, lambda: lambert(r0, r1, tof_s)),
        "lambert_batch": rate(CASES, lambda: lambert_batch(columns, CASES, MU_SUN_KM3_S2, velocities)),
    }
    plain, tuned, *_ = rates.values()
    for name, found in rates.items():
        print(f"  {name:38}{found / 1e6:8.3f} M/s {found / plain:8.1f} x plain call {found / tuned:8.1f} x full call")
    difference = np.abs(np.reshape(peer(), (-1, 6)) - velocities.T[:PEER_CASES]).max()
    print(f"  greatest difference from lamberthub: {difference:.1e} km/s")


if __name__ == "__main__":
    for draw in (belt_legs, any_angle):
        print(draw.__doc__)
        compare(draw(np.random.default_rng(0)))
