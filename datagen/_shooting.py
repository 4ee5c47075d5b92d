"""Indirect shooting for least-time transfers: a damped Newton iteration that advances many cases in step.

Everything is in the frame and units of the target's orbit: it lies in the x-y plane and runs anticlockwise, with a
semi-major axis of 1, and `mu` is 1. Arrays have a column per case. A guess or a solution has shape (7, n): the six
Cartesian costates at departure, of unit length, and the flight time. An unsolved case is NaN.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, replace

import numpy as np

from dynamics import Floats, Ints

from ._extremals import (
    ACCEL,
    COSTATE,
    FINE,
    LONGITUDE,
    POSITION,
    ROUGH,
    SIZE,
    STATE,
    VELOCITY,
    Precision,
    dot,
    fly,
    rates,
)

# Given the numbers of some cases, a round returns one or more guesses for each.
Round = Callable[[Ints], list[Floats]]

TIME = 6
MAX_REVOLUTIONS = 30
MAX_ITERATIONS = 30
MAX_COSTATE_STEP = 0.3
MAX_RELATIVE_TIME_STEP = 0.15
MIN_DAMPING = 0.02
# A step that leaves less than this share of the miss earns a Broyden update in place of five more flights.
BROYDEN_SHARE = 0.9


def wrap(angle_rad: Floats) -> Floats:
    """Return the same direction within ±π."""
    return angle_rad - 2.0 * np.pi * np.rint(angle_rad / (2.0 * np.pi))


def slow_elements(states: Floats, longitude: Floats | None = None) -> Floats:
    """Return, shape (6, n): 1 / sqrt(a), x and y of the eccentricity vector and of the pole, and the mean longitude.

    Thrust changes these almost linearly, which is what gives Newton's method its wide basin.

    Args:
        longitude: The position's longitude, when its revolutions count.
    """
    (x, y, z), (vx, vy, vz) = r, v = states[POSITION], states[VELOCITY]
    radius, speed2, radial = np.sqrt(dot(r, r)), dot(v, v), dot(r, v)
    hx, hy, hz = y * vz - z * vy, z * vx - x * vz, x * vy - y * vx
    momentum, circular_speed = np.sqrt(hx * hx + hy * hy + hz * hz), np.sqrt(2.0 / radius - speed2)
    excess, tilt = speed2 - 1.0 / radius, 2.0 / (momentum + hz)
    e_sin, e_cos = radial * circular_speed, radius * excess
    centre = e_sin + 2.0 * np.arctan(e_sin / (1.0 + momentum * circular_speed - e_cos))
    mean = (np.arctan2(y, x) if longitude is None else longitude) - centre
    return np.array([circular_speed, excess * x - radial * vx, excess * y - radial * vy, hx * tilt, hy * tilt, mean])


@dataclass(frozen=True, slots=True, eq=False)
class Cases:
    """Transfers to solve.

    Attributes:
        states: Position and velocity at departure, shape (6, n).
        accel: The thrust's acceleration at departure.
        inverse_exhaust_speed: Zero where the acceleration is constant.
        eccentricity: The target's eccentricity vector, shape (2, n).
        mean_longitude: The target's at departure, with its revolutions, on a scale where the departure position lies
            within ±π. None if any point of the orbit will do.
    """

    states: Floats
    accel: Floats
    inverse_exhaust_speed: Floats
    eccentricity: Floats
    mean_longitude: Floats | None = None

    def __len__(self) -> int:
        return len(self.accel)

    def take(self, index: Ints) -> "Cases":
        """Return the cases at `index`."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(
            self, **{name: value.take(index, axis=-1) for name, value in values.items() if value is not None}
        )

    def departures(self, solutions: Floats) -> Floats:
        """Return the first point of each extremal."""
        points = np.empty((SIZE, len(self)))
        points[STATE], points[COSTATE], points[ACCEL] = self.states, solutions[:TIME], self.accel
        points[LONGITUDE] = np.arctan2(self.states[1], self.states[0])
        return points

    def fly(self, solutions: Floats, precision: Precision = FINE, share: Floats | float = 1.0) -> Floats:
        """Return each extremal's point after `share` of its flight time."""
        return fly(self.departures(solutions), share * solutions[TIME], self.inverse_exhaust_speed, precision)

    def miss(self, ends: Floats, times: Floats) -> Floats:
        """Return the six conditions that vanish at a solution."""
        miss = slow_elements(ends, longitude(ends))
        miss[0] -= 1.0
        miss[1:3] -= self.eccentricity
        if self.mean_longitude is None:  # Transversality: sliding along the orbit gains nothing.
            r = ends[POSITION]
            slide = dot(ends[6:9], ends[VELOCITY]) - dot(ends[9:12], r) * dot(r, r) ** -1.5
            miss[5] = slide / np.sqrt(dot(ends[COSTATE], ends[COSTATE]))
        else:  # A drift in longitude builds up with time from a small error in the period.
            miss[5] = (miss[5] - self.mean_longitude - times) / (1.0 + 0.5 * times)
        return miss


def longitude(points: Floats) -> Floats:
    """Return the longitude of each position in radians, with the revolutions flown."""
    counted = points[LONGITUDE]
    return counted + wrap(np.arctan2(points[1], points[0]) - counted)


def local_frame(states: Floats) -> Floats:
    """Return the radial, transverse and normal unit vectors, shape (3, 3, n)."""
    radial, normal = unit(states[POSITION]), unit(np.cross(states[POSITION], states[VELOCITY], axis=0))
    return np.array([radial, np.cross(normal, radial, axis=0), normal])


def unit(vectors: Floats) -> Floats:
    """Return the vectors scaled to unit length."""
    return vectors / np.sqrt(dot(vectors, vectors))


def costate_basis(states: Floats, times: Floats) -> Floats:
    """Return six costates that steer about equally, shape (n, 6, 6): the gradients of the departure's elements.

    In Cartesian components the costate of the phase, whose effect grows with the flight, would swamp the other five.
    """
    out, along, normal = local_frame(states)
    radius, up, ahead = dot(states[POSITION], out), dot(states[VELOCITY], out), dot(states[VELOCITY], along)
    size, none = np.sqrt(radius), np.zeros_like(out)
    phase_weight = 1.0 / (1.0 + times * radius**-1.5)
    gradients = [
        (out * size / radius**2, states[VELOCITY] * size),
        (ahead * (ahead * out - up * along) / size, 2.0 * size * ahead * along),
        (((1.0 / radius - up * up) * along + ahead * up * out) / size, size * (ahead * out + up * along)),
        (normal * ahead / radius, none),
        (none, normal),
        (phase_weight * along / (radius * size), -2.0 * phase_weight * out),
    ]
    return np.array([np.concatenate(pair) for pair in gradients]).transpose(2, 1, 0).copy()


def apply_each(matrices: Floats, vectors: Floats) -> Floats:
    """Multiply matrices of shape (n, j, k) by vectors of shape (k, n)."""
    return (matrices @ vectors.T[..., None])[..., 0].T


def solve_each(systems: Floats, right: Floats) -> Floats:
    """Solve systems of shape (n, k, k) for right sides of shape (k, n). A singular one gives NaN."""
    try:
        solved = np.linalg.solve(systems, right.T[..., None])
    except np.linalg.LinAlgError:
        singular = (np.linalg.det(systems) == 0.0)[:, None, None]
        solved = np.linalg.solve(np.where(singular, np.nan, systems), right.T[..., None])
    return np.asarray(solved[..., 0].T, dtype=float)


def shoot(cases: Cases, guesses: Floats, precisions: tuple[Precision, ...] = (ROUGH, FINE)) -> tuple[Floats, Floats]:
    """Converge at each precision in turn. Return the solutions and their last points."""
    with np.errstate(all="ignore"):
        newton = _Newton(cases, guesses)
        for precision in precisions:
            newton.converge(precision)
        return newton.solutions(np.arange(len(cases)), newton.unknowns), newton.ends


def shoot_in_turn(
    cases: Cases, rounds: Iterable[Round], precisions: tuple[Precision, ...] = (ROUGH, FINE)
) -> tuple[Floats, Floats]:
    """Give each round the cases still unsolved, and keep the quickest solution that its guesses lead to."""
    solutions, ends = np.full((7, len(cases)), np.nan), np.full((SIZE, len(cases)), np.nan)
    with np.errstate(all="ignore"):
        resting = np.vstack([np.ones((TIME, len(cases))), np.zeros(len(cases))])
        miss = cases.miss(starts := cases.departures(resting), resting[TIME])
    arrived = np.abs(miss[: 5 if cases.mean_longitude is None else 6]).max(axis=0) < 1e-12
    solutions[:, arrived], ends[:, arrived] = resting[:, arrived], starts[:, arrived]
    for guess in rounds:
        index = np.flatnonzero(np.isnan(solutions[TIME]))
        if not index.size:
            break
        with np.errstate(all="ignore"):
            guesses = guess(index)
        found, last = shoot(cases.take(np.tile(index, len(guesses))), np.hstack(guesses), precisions)
        quickest = np.nan_to_num(found[TIME], nan=np.inf).reshape(len(guesses), -1).argmin(axis=0)
        best = quickest * len(index) + np.arange(len(index))
        solutions[:, index], ends[:, index] = found[:, best], last[:, best]
    return solutions, ends


def scattered(cases: Cases, guesses: Floats, count: int) -> list[Floats]:
    """Return guesses strewn about the given ones, mostly at longer times, and alike for any batch."""
    rng, basis = np.random.default_rng(0), costate_basis(cases.states, guesses[TIME])
    weights, period = unit(solve_each(basis, guesses[:TIME])), 2.0 * np.pi * slow_elements(cases.states)[0] ** -3
    return [
        np.vstack([apply_each(basis, weights + rng.normal(0.0, 0.3, (6, 1))), guesses[TIME] + share * period])
        for share in np.linspace(-0.05, 0.4, count)
    ]


class _Newton:
    """The iteration's state. Its unknowns are the costates in `costate_basis`, of unit length, and the time."""

    def __init__(self, cases: Cases, guesses: Floats) -> None:
        self.cases, self.basis = cases, costate_basis(cases.states, guesses[TIME])
        self.unknowns = np.vstack([unit(solve_each(self.basis, guesses[:TIME])), guesses[TIME]])
        self.jacobians = np.full((len(cases), 6, 7), np.nan)  # NaN when due to be measured.

    def solutions(self, index: Ints, unknowns: Floats) -> Floats:
        return np.vstack([apply_each(self.basis[index], unknowns[:TIME]), unknowns[TIME]])

    def converge(self, precision: Precision) -> None:
        """Iterate until every case has met its target or is given up, and has become NaN."""
        count, self.precision = len(self.cases), precision
        self.ends, self.miss = self._try(np.arange(count), self.unknowns)
        self.size = np.sqrt(dot(self.miss, self.miss))
        self.damping, self.measured = np.ones(count), np.zeros(count, dtype=bool)
        for _ in range(MAX_ITERATIONS):
            active = np.flatnonzero((self.size > precision.max_miss) & (self.damping > MIN_DAMPING))
            if not active.size:
                break
            self._measure(active[np.isnan(self.jacobians[active, 0, 0])])
            self._advance(active)
        failed = ~(self.size <= precision.max_miss)
        self.unknowns[:, failed] = self.ends[:, failed] = np.nan

    def _try(self, index: Ints, unknowns: Floats) -> tuple[Floats, Floats]:
        cases = self.cases.take(index)
        ends = cases.fly(self.solutions(index, unknowns), self.precision)
        return ends, cases.miss(ends, unknowns[TIME])

    def _measure(self, index: Ints) -> None:
        """Take the Jacobian by differences. The costates' length is idle, so five flights span them."""
        if not index.size:
            return
        unknowns, miss, step = self.unknowns[:, index], self.miss[:, index], self.precision.difference_step
        tangents = _tangents(unknowns[:TIME])
        neighbours = np.repeat(unknowns, 5, axis=1)
        neighbours[:TIME] += step * tangents.reshape(-1, 6).T
        moved = self._try(np.repeat(index, 5), neighbours)[1].reshape(6, -1, 5)
        self.jacobians[index, :, :TIME] = ((moved - miss[..., None]) / step).transpose(1, 0, 2) @ tangents
        later, instant = self.ends[:, index], 1e-7
        later[:12] += instant * rates(later)
        self.jacobians[index, :, TIME] = (
            self.cases.take(index).miss(later, unknowns[TIME] + instant) - miss
        ).T / instant
        self.measured[index] = True

    def _step(self, index: Ints) -> tuple[Floats, Floats]:
        """Return the damped step, and the share of the full step that it is."""
        system, right = np.zeros((len(index), 7, 7)), np.zeros((7, len(index)))
        system[:, :6], right[:6] = self.jacobians[index], -self.miss[:, index]
        system[:, 6, :TIME] = self.unknowns[:TIME, index].T
        step = solve_each(system, right)
        turn = np.sqrt(dot(step[:TIME], step[:TIME])) / MAX_COSTATE_STEP
        stretch = np.abs(step[TIME] / self.unknowns[TIME, index]) / MAX_RELATIVE_TIME_STEP
        share = self.damping[index] / np.maximum(1.0, np.maximum(turn, stretch))
        return share * step, share

    def _advance(self, index: Ints) -> None:
        step, share = self._step(index)
        trial = self.unknowns[:, index] + step
        trial[:TIME] = unit(trial[:TIME])
        ends, miss = self._try(index, trial)
        size = np.sqrt(dot(miss, miss))
        better = size < self.size[index]

        surprise = (miss - (1.0 - share) * self.miss[:, index]).T
        updated = self.jacobians[index] + surprise[:, :, None] * (step / dot(step, step)).T[:, None, :]
        trusted = size < BROYDEN_SHARE * self.size[index]
        overshot = ~better & self.measured[index]
        self.jacobians[index[trusted]] = updated[trusted]
        self.jacobians[index[~trusted & ~overshot]] = np.nan
        self.damping[index[overshot]] *= 0.35

        moved = index[better]
        self.damping[moved] = np.minimum(1.0, 2.0 * self.damping[moved])
        self.measured[moved] = False
        self.unknowns[:, moved], self.ends[:, moved] = trial[:, better], ends[:, better]
        self.miss[:, moved], self.size[moved] = miss[:, better], size[better]


def _tangents(directions: Floats) -> Floats:
    """Return five orthonormal vectors across each unit vector, shape (n, 5, 6), by a Householder reflection."""
    mirror = directions.T.copy()
    mirror[:, 5] += np.copysign(1.0, mirror[:, 5])
    return np.eye(6)[:5] - mirror[:, :5, None] * (mirror / np.abs(mirror[:, 5:]))[:, None, :]
