"""Kepler and Lambert arcs for arrays of cases."""

import math

from numpy.typing import ArrayLike

from ._compile import kernel
from ._constants import MU_SUN_KM3_S2, Floats
from ._kepler import coast, least_radius, state_status
from ._lambert import MAX_REVOLUTIONS, lambert_with_status
from ._rows import Codes, Rows, Status, broadcast_rows, flat_outputs
from ._vectors import NAN_VECTOR, Vector, cross, dot, norm, put_vector, vector_at


def propagate(states: ArrayLike, dt_s: ArrayLike, mu_km3_s2: ArrayLike = MU_SUN_KM3_S2) -> Rows:
    """Coast states, shape (..., 6) in km and km/s, forwards or backwards along any conic."""
    rows, (flat, dt, mu) = broadcast_rows(6, {"states": states}, dt_s=dt_s, mu_km3_s2=mu_km3_s2)
    _fill_coasts(flat, dt, mu, *flat_outputs(rows))
    return rows


def lambert(
    r0_km: ArrayLike,
    r1_km: ArrayLike,
    tof_s: ArrayLike,
    mu_km3_s2: ArrayLike = MU_SUN_KM3_S2,
    *,
    prograde: ArrayLike = True,
    revolutions: ArrayLike = 0,
    branch: ArrayLike = 0,
) -> Rows:
    """Return the velocities (km/s) at departure and at arrival, side by side, of the arcs that join two positions.

    Args:
        r0_km: Shape (..., 3). All the arguments broadcast.
        prograde: Move anticlockwise seen from +z. A plane that contains the z axis is crossed the short way.
        revolutions: Whole turns before the arrival.
        branch: With one or more revolutions, 0 is the orbit of smaller semi-major axis and 1 the larger.
    """
    options = {"prograde": prograde, "revolutions": revolutions, "branch": branch}
    rows, flat = broadcast_rows(3, {"r0_km": r0_km, "r1_km": r1_km}, tof_s=tof_s, mu_km3_s2=mu_km3_s2, **options)
    r0, r1, tof, mu, senses, turns, branches = flat
    _fill_arcs(r0, r1, tof, mu, senses, turns, branches, *flat_outputs(rows))
    return rows


@kernel
def _fill_coasts(states: Floats, dt: Floats, mu: Floats, out: Floats, codes: Codes) -> None:
    for k in range(len(states)):
        r0, v0 = vector_at(states[k], 0), vector_at(states[k], 3)
        r, v = coast(r0, v0, dt[k], mu[k])
        code = state_status(r0, v0, mu[k]) if math.isfinite(dt[k]) else Status.NOT_FINITE.value
        if code == Status.OK.value:
            if norm(cross(r0, v0)) <= 1e-14 * norm(r0) * norm(v0) and least_radius(r0, v0, dt[k], mu[k]) < 1e-14 * norm(
                r0
            ):
                code = Status.RADIAL_ORBIT.value
            elif not math.isfinite(dot(r, v)):
                code = Status.BEYOND_PRECISION.value
        codes[k] = code
        put_vector(out[k], 0, r if code == Status.OK.value else NAN_VECTOR)
        put_vector(out[k], 3, v if code == Status.OK.value else NAN_VECTOR)


@kernel
def _fill_arcs(
    r0: Floats,
    r1: Floats,
    tof: Floats,
    mu: Floats,
    prograde: Floats,
    revolutions: Floats,
    branch: Floats,
    out: Floats,
    codes: Codes,
) -> None:
    for k in range(len(tof)):
        start, end = vector_at(r0[k], 0), vector_at(r1[k], 0)
        v0, v1, codes[k] = _checked_arc(start, end, tof[k], mu[k], prograde[k], revolutions[k], branch[k])
        put_vector(out[k], 0, v0)
        put_vector(out[k], 3, v1)


@kernel
def _checked_arc(
    r0: Vector, r1: Vector, tof: float, mu: float, prograde: float, revolutions: float, branch: float
) -> tuple[Vector, Vector, int]:
    if prograde != 0.0 and prograde != 1.0:
        return NAN_VECTOR, NAN_VECTOR, Status.INVALID_PROGRADE.value
    if not (0.0 <= revolutions <= MAX_REVOLUTIONS and revolutions == int(revolutions)):
        return NAN_VECTOR, NAN_VECTOR, Status.INVALID_REVOLUTIONS.value
    if branch != 0.0 and branch != 1.0:
        return NAN_VECTOR, NAN_VECTOR, Status.INVALID_BRANCH.value
    return lambert_with_status(r0, r1, tof, mu, prograde == 1.0, int(revolutions), int(branch))
