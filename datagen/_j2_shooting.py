"""The exact solver of a multi-impulse rendezvous under J2.

The linear model proposes the burns. SLSQP then moves them in mean elements, shooting from both ends to mid-flight, so
that each burn keeps its place on its orbit. Newton's method on the full equations closes what is left.
"""

import copy
import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from dynamics import MU_EARTH_KM3_S2, Floats, kernel, propagate_j2
from dynamics.kernels import (
    Elements,
    Vector,
    add,
    combine,
    cross,
    dot,
    drifted,
    mean_elements,
    mean_state,
    norm,
    scale,
    secular_rates,
    shifted,
    vector_at,
    wrapped,
)

from ._j2_linear import (
    BURN,
    LEAST_PERIAPSIS_KM,
    POINTS,
    SIDE,
    TIME,
    linear_workspace,
    phase_scale,
    plan_burns,
    scaled_gap,
)

MAX_BURNS = 5
MAX_MISS_KM, MAX_MISS_KM_S = 2e-3, 2e-6

_PERIAPSIS_MARGIN_KM = 1.5  # More than the error of the mean elements.
_LEAST_SPACING_S = 1.0
_SMOOTHING = 1e-3
_STEP = 1e-6


@dataclass(frozen=True, slots=True, eq=False)
class J2Transfer:
    """A flown leg, with a row for each burn. The departure and the arrival themselves need no impulse.

    Attributes:
        times_s: Shape (burns,): since departure, rising.
        states: Shape (burns, 6): just before each burn, in km and km/s.
        impulses_km_s: Shape (burns, 3).
    """

    times_s: Floats
    states: Floats
    impulses_km_s: Floats

    @property
    def delta_v_m_s(self) -> float:
        return 1000.0 * float(np.linalg.norm(self.impulses_km_s, axis=1).sum())


@kernel
def _inertial(r: Vector, v: Vector, burn: Vector) -> Vector:
    """Turn a burn's radial, along-track and normal parts into a vector."""
    pole = cross(r, v)
    radial, normal = scale(1.0 / norm(r), r), scale(1.0 / norm(pole), pole)
    return add(combine(burn[0], radial, burn[2], normal), scale(burn[1], cross(normal, radial)))


@kernel
def _periapsis_km(r: Vector, v: Vector) -> float:
    pole = cross(r, v)
    p = dot(pole, pole) / MU_EARTH_KM3_S2
    return p / (1.0 + math.sqrt(max(1.0 - p * (2.0 / norm(r) - dot(v, v) / MU_EARTH_KM3_S2), 0.0)))


@kernel
def _fly_mean(mean: Elements, burns: Floats, sign: float, half_s: float, periapses: Floats) -> Elements:
    """Fly from one end to mid-flight, noting the periapsis on both sides of each burn.

    Args:
        burns: A row each: the seconds from that end, and the burn. They may come in any order.
        sign: 1 from the departure, -1 back from the arrival.
    """
    now, last = 0.0, -1
    for _ in range(len(burns)):
        following = -1
        for row in range(len(burns)):
            unflown = burns[row, 0] > now or (burns[row, 0] == now and row > last)
            if unflown and (following < 0 or burns[row, 0] < burns[following, 0]):
                following = row
        mean = drifted(mean, secular_rates(mean), sign * (burns[following, 0] - now))
        now, last = burns[following, 0], following
        r, v = mean_state(mean)
        after = combine(1.0, v, sign, _inertial(r, v, vector_at(burns[last], 1)))
        a, ex, ey, tilt, node, latitude = shifted(mean_elements(r, after), -1.0, mean_elements(r, v))
        mean = shifted(mean, 1.0, (a, ex, ey, tilt, wrapped(node), wrapped(latitude)))
        periapses[2 * last], periapses[2 * last + 1] = _periapsis_km(r, v), _periapsis_km(r, after)
    return drifted(mean, secular_rates(mean), sign * (half_s - now))


@kernel
def _fill_conditions(start: Elements, end: Elements, tof_s: float, burns: Floats, early: int, out: Floats) -> None:
    """Fill `out` with the six gaps at mid-flight (km/s), then the periapses (km)."""
    first = _fly_mean(start, burns[:early], 1.0, 0.5 * tof_s, out[6:])
    second = _fly_mean(end, burns[early:], -1.0, 0.5 * tof_s, out[6 + 2 * early :])
    gap = scaled_gap(first, second, start, phase_scale(start, tof_s))
    for row in range(6):
        out[row] = gap[row]


@kernel
def _fill_slopes(
    start: Elements, end: Elements, tof_s: float, burns: Floats, early: int, steps: Floats, out: Floats
) -> None:
    """Fill a row of `out` with the conditions for each variable moved by its step."""
    for row in range(len(burns)):
        for column in range(4):
            kept = burns[row, column]
            burns[row, column] += steps[column]
            _fill_conditions(start, end, tof_s, burns, early, out[4 * row + column])
            burns[row, column] = kept


class _MeanModel:
    """One count of revolutions, as a smooth problem whose variables are the burns in units of order one."""

    def __init__(self, start: Elements, end: Elements, tof_s: float, choice: int, least_periapsis_km: float) -> None:
        work = linear_workspace()
        self.start, self.tof_s, self.floor_km = start, tof_s, least_periapsis_km + _PERIAPSIS_MARGIN_KM
        self.linear_km_s, self.end = plan_burns(start, end, tof_s, choice, work)
        self.speed = max(self.linear_km_s, 1e-3)
        self.units = np.array([1.0 / secular_rates(start)[2], self.speed, self.speed, self.speed])
        self.burns, self.early = _gather_burns(work, tof_s)
        self.delta_v_km_s, self.clearance_km = math.inf, math.inf
        self._known: dict[tuple[bytes, bool], Floats] = {}

    def conditions(self, x: Floats, slopes: bool = False) -> Floats:
        """Return the gaps and the heights above the floor, in units of the Δv; or their derivatives."""
        key = (x.tobytes(), slopes)
        if key not in self._known:
            burns, count = x.reshape(-1, 4) * self.units, 6 + len(x) // 2
            out = np.empty((len(x), count) if slopes else count)
            if slopes:
                _fill_slopes(self.start, self.end, self.tof_s, burns, self.early, _STEP * self.units, out)
            else:
                _fill_conditions(self.start, self.end, self.tof_s, burns, self.early, out)
            out[..., 6:] = (out[..., 6:] - self.floor_km) / (4.0 * self.units[0])
            out /= self.speed
            self._known[key] = (out - self.conditions(x)).T / _STEP if slopes else out
        return self._known[key]

    def optimise(self, gaps: int = 6) -> None:
        """Lower the Δv while closing the first `gaps` gaps; the last one is the phase."""
        latest = min(1.25 * math.tau, (0.5 * self.tof_s - MAX_BURNS * _LEAST_SPACING_S) / self.units[0])
        bounds = [(_LEAST_SPACING_S / self.units[0], latest), *[(-4.0, 4.0)] * 3] * len(self.burns)
        guess = np.clip((self.burns / self.units).ravel(), *np.transpose(bounds))
        limits = [self._constraint("eq", slice(gaps)), self._constraint("ineq", slice(6, None))]
        options = {"maxiter": 80, "ftol": 2e-5}
        x = minimize(_total, guess, jac=True, method="SLSQP", bounds=bounds, constraints=limits, options=options).x
        found = self.conditions(x)
        self.burns = x.reshape(-1, 4) * self.units
        self.clearance_km = found[6:].min() * self.speed * 4.0 * self.units[0]
        if gaps == 6 and np.abs(found[:6]).max() < 2e-3 and self.clearance_km > -0.5:
            self.delta_v_km_s = float(np.linalg.norm(self.burns[:, 1:], axis=1).sum())

    def _constraint(self, kind: str, rows: slice) -> dict[str, object]:
        return {
            "type": kind,
            "fun": lambda x: self.conditions(x)[rows],
            "jac": lambda x: self.conditions(x, True)[rows],
        }

    def recounted(self) -> list["_MeanModel"]:
        """Optimise with the phase free, and return copies for the two counts of revolutions nearest to the result."""
        self.optimise(gaps=5)
        gap = self.conditions((self.burns / self.units).ravel())[5] * self.speed
        turns = gap * phase_scale(self.start, self.tof_s) / math.sqrt(MU_EARTH_KM3_S2 / self.start[0]) / math.tau
        copies = [copy.copy(self), copy.copy(self)]
        for model, whole in zip(copies, (np.floor(turns), np.ceil(turns)), strict=True):
            model.end, model._known = (*self.end[:5], self.end[5] - math.tau * whole), {}
        return copies


def _total(x: Floats) -> tuple[float, Floats]:
    """The sum of the burns' sizes, rounded off near zero, and its gradient."""
    slopes = x.reshape(-1, 4) * (0.0, 1.0, 1.0, 1.0)
    sizes = np.sqrt((slopes * slopes).sum(axis=1) + _SMOOTHING**2)
    return sizes.sum(), (slopes / sizes[:, None]).ravel()


def _gather_burns(work: Floats, tof_s: float) -> tuple[Floats, int]:
    """Merge the linear model's burns with their neighbours until few are left; return them, and how many are early."""
    times = np.where(np.arange(POINTS) < SIDE, work[TIME], tof_s - work[TIME])
    burns = [[time, *burn] for time, burn in zip(times.tolist(), work[BURN : BURN + 3].T.tolist(), strict=True)]
    sizes, early = [math.hypot(*burn[1:]) + 1e-12 for burn in burns], SIDE
    while len(burns) > MAX_BURNS:
        pairs = [
            *(range(early - 1) if early > 2 else ()),
            *(range(early, len(burns) - 1) if len(burns) > early + 2 else ()),
        ]
        k = min(pairs, key=lambda k: (burns[k][0] - burns[k + 1][0]) ** 2 / (1.0 / sizes[k] + 1.0 / sizes[k + 1]))
        other, size = burns.pop(k + 1), sizes.pop(k + 1)
        burns[k][0] += (other[0] - burns[k][0]) * size / (size + sizes[k])
        burns[k][1:] = [a + b for a, b in zip(burns[k][1:], other[1:], strict=True)]
        sizes[k] += size
        early -= k < early
    return np.array(burns), early


def _fly_exactly(state: Floats, burns: Floats, sign: float) -> tuple[Floats, Floats]:
    """Like `_fly_mean`, for sorted burns. Return the states just before each burn in time, and the impulses."""
    states, impulses, now = np.empty((len(burns), 6)), np.empty((len(burns), 3)), 0.0
    for row, (time, *burn) in enumerate(burns):
        states[row] = state = propagate_j2(state, sign * (time - now)).values
        impulses[row], now = _inertial(vector_at(state, 0), vector_at(state, 3), tuple(burn)), time
        state[3:] += sign * impulses[row]
        if sign < 0.0:
            states[row] = state
    return states, impulses


def _mean_of(state: Floats, dt_s: float = 0.0) -> Elements:
    mean = mean_elements(vector_at(state, 0), vector_at(state, 3))
    return drifted(mean, secular_rates(mean), dt_s)


def _in_order(burns: Floats) -> Floats:
    burns = burns[np.argsort(burns[:, 0])]
    spacing = _LEAST_SPACING_S * np.arange(len(burns))
    burns[:, 0] = np.maximum.accumulate(burns[:, 0] - spacing) + spacing
    return burns


def _close(model: _MeanModel, departure: Floats, arrival: Floats) -> J2Transfer | None:
    """Adjust the burns, each in proportion to its size, until the long coast joins the two ends."""
    early, tof_s = model.early, model.tof_s
    burns = np.vstack([_in_order(model.burns[:early]), _in_order(model.burns[early:])])
    sizes = np.linalg.norm(burns[:, 1:], axis=1, keepdims=True) / model.speed
    weights = (np.sqrt(sizes + _SMOOTHING) * (0.0, 1.0, 1.0, 1.0)).ravel()
    inverse = weights[:, None] * np.linalg.pinv(model.conditions((burns / model.units).ravel(), True)[:6] * weights)
    times = np.concatenate([burns[:early, 0], tof_s - burns[early:, 0][::-1]])
    for _ in range(12):
        out, back = _fly_exactly(departure, burns[:early], 1.0), _fly_exactly(arrival, burns[early:], -1.0)
        leg = J2Transfer(times, np.vstack([out[0], back[0][::-1]]), np.vstack([out[1], back[1][::-1]]))
        coasting = leg.states[early - 1] + np.pad(leg.impulses_km_s[early - 1], (3, 0))
        reached = propagate_j2(coasting, times[early] - times[early - 1]).values
        miss = np.linalg.norm((reached - leg.states[early]).reshape(2, 3), axis=1)
        if miss[0] < MAX_MISS_KM and miss[1] < MAX_MISS_KM_S:
            return leg
        first, second = (
            np.array(_mean_of(state, 0.5 * tof_s - times[early])) for state in (reached, leg.states[early])
        )
        second[4:] -= math.tau * np.rint((second - first)[4:] / math.tau)
        gap = scaled_gap(tuple(first), tuple(second), model.start, phase_scale(model.start, tof_s))
        burns -= (inverse @ gap).reshape(-1, 4)
    return None


def _lowest_periapsis_km(leg: J2Transfer) -> float:
    sides = zip(leg.states, leg.impulses_km_s, strict=True)
    return min(_periapsis_km(tuple(s[:3]), tuple(s[3:] + share * kick)) for s, kick in sides for share in (0.0, 1.0))


def solve_j2_leg(
    departure: Floats, arrival: Floats, tof_s: float, least_periapsis_km: float = LEAST_PERIAPSIS_KM
) -> J2Transfer | None:
    """Find five burns that take one state (km, km/s) to another in the given time, or None if the search fails.

    The orbits must be near-circular and not equatorial. The result is a local optimum. Each coast ends within 2 m and
    2 mm/s of the next state, and the osculating periapsis keeps its limit on both sides of every burn.
    """
    start, end = _mean_of(departure), _mean_of(arrival)
    models = [_MeanModel(start, end, tof_s, choice, least_periapsis_km) for choice in range(3)]
    best = math.inf
    for model in sorted((model for model in models if model.linear_km_s < 5.0), key=lambda model: model.linear_km_s):
        if model.linear_km_s < 0.99 * best - 1e-3:
            model.optimise()
            best = min(best, model.delta_v_km_s)
    if math.isinf(best) or min(model.clearance_km for model in models) < 1.0:
        # The linear model knows no floor, so where that binds its count of revolutions may be far out.
        for model in _MeanModel(start, end, tof_s, 0, least_periapsis_km).recounted():
            model.optimise()
            models.append(model)
    for model in sorted(models, key=lambda model: model.delta_v_km_s):
        leg = _close(model, departure, arrival) if math.isfinite(model.delta_v_km_s) else None
        if leg is not None and _lowest_periapsis_km(leg) >= least_periapsis_km:
            return leg
    return None
