"""Each tour as a table of legs, a trajectory in CSV, and a CCSDS Orbit Ephemeris Message (502.0-B-2)."""

import datetime
import math
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from dynamics import MU_SUN_KM3_S2, Floats, atomic_path, calendar_date, write_csv

from ._mission import Mission
from ._route import Route
from ._solution import IMPULSE, STATE, THRUST, Tour, trajectory_table

_TO_EQUATOR = Rotation.from_euler("x", 84_381.448 / 3600, degrees=True)
_STAY_ROW_DAYS, _LEAST_ROWS = 2.0, 8
_SHORTEST_STAY_DAYS = 1e-3


def export_tour(folder: Path, number: int, mission: Mission, route: Route, tour: Tour) -> None:
    """Write `tour-N-legs.csv`, `tour-N-trajectory.csv` and `tour-N.oem`."""
    write_csv(legs_table(mission, route, tour), folder / f"tour-{number}-legs.csv")
    legs = [
        rows.assign(leg=k, to=name) for k, (rows, name) in enumerate(zip(tour.legs, tour.names[1:], strict=True), 1)
    ]
    table = pd.concat(legs).assign(date=lambda rows: rows["mjd"].map(calendar_date))
    write_csv(table[["leg", "to", "date", *tour.legs[0].columns]], folder / f"tour-{number}-trajectory.csv")
    with atomic_path(folder / f"tour-{number}.oem") as scratch:
        scratch.write_text("\n".join(_oem_lines(number, mission, tour)) + "\n", encoding="ascii")


def legs_table(mission: Mission, route: Route, tour: Tour) -> pd.DataFrame:
    """Return a row for each leg, with the search's estimates beside the exact figures."""
    bodies = mission.bodies(tour.names)
    first, last = (pd.DataFrame([rows.iloc[end] for rows in tour.legs]).reset_index(drop=True) for end in (0, -1))
    mass_kg = last["mass_kg"] * np.exp(-np.linalg.norm(last[IMPULSE], axis=1) / mission.rules.exhaust_km_s)
    leaving = first[STATE[3:]].to_numpy() - mission.states(bodies[:-1], first["mjd"])[:, 3:]
    passing = last[STATE[3:]].to_numpy() + last[IMPULSE].to_numpy() - mission.states(bodies[1:], last["mjd"])[:, 3:]
    planned = route.legs[: len(tour.legs)]
    columns = {
        "leg": np.arange(1, len(first) + 1),
        "from": tour.names[:-1],
        "to": tour.names[1:],
        "departure": [calendar_date(mjd, "minutes") for mjd in first["mjd"]],
        "arrival": [calendar_date(mjd, "minutes") for mjd in last["mjd"]],
        "tof_days": last["mjd"] - first["mjd"],
        "estimated_tof_days": np.array([leg.estimated_days for leg in planned], dtype=float),
        "delta_v_km_s": mission.rules.exhaust_km_s * np.log(first["mass_kg"] / mass_kg),
        "estimated_delta_v_km_s": np.array([leg.estimated_km_s for leg in planned], dtype=float),
        "arrival_mass_kg": mass_kg,
        "departure_excess_km_s": np.linalg.norm(leaving, axis=1).round(6),
        "arrival_speed_km_s": np.linalg.norm(passing, axis=1).round(6),
        "value": mission.values[bodies[1:]],
        "departure_mjd": first["mjd"],
        "arrival_mjd": last["mjd"],
    }
    return pd.DataFrame(columns)


def _oem_lines(number: int, mission: Mission, tour: Tour) -> Iterator[str]:
    now = datetime.datetime.now(datetime.UTC)
    yield from ("CCSDS_OEM_VERS = 2.0", f"CREATION_DATE = {now:%Y-%m-%dT%H:%M:%S}", "ORIGINATOR = ASTROGATE")
    for comment, rows in _segments(mission, tour):
        epochs = [calendar_date(mjd, "microseconds") for mjd in rows["mjd"]]
        yield from ("", "META_START", f"COMMENT {ascii(comment)[1:-1][:200]}")
        yield from (f"OBJECT_NAME = TOUR {number}", f"OBJECT_ID = TOUR-{number}", "CENTER_NAME = SUN")
        yield from (
            "REF_FRAME = EME2000",
            "TIME_SYSTEM = TDB",
            f"START_TIME = {epochs[0]}",
            f"STOP_TIME = {epochs[-1]}",
        )
        yield from ("INTERPOLATION = LAGRANGE", "INTERPOLATION_DEGREE = 7", "META_STOP", "")
        for epoch, values in zip(epochs, _equatorial(rows), strict=True):
            yield " ".join([epoch, *(f"{value:.15e}" for value in values)])


def _segments(mission: Mission, tour: Tour) -> Iterator[tuple[str, pd.DataFrame]]:
    """Cut a tour wherever its velocity or thrust jumps, so that a reader never interpolates across a jump."""
    bodies = mission.bodies(tour.names)
    for k, rows in enumerate(tour.legs):
        opens, closes = tour.legs[k - 1]["mjd"].iloc[-1], rows["mjd"].iloc[0]
        if k and closes - opens > _SHORTEST_STAY_DAYS:
            mjd = np.linspace(opens, closes, max(_LEAST_ROWS, math.ceil((closes - opens) / _STAY_ROW_DAYS)))
            yield f"Stay at {tour.names[k]}", trajectory_table(mjd, mission.states(bodies[k], mjd), np.ones(len(mjd)))
        for first, last in pairwise(sorted({0, *np.flatnonzero(rows[IMPULSE].any(axis=1)), len(rows) - 1})):
            arc = rows.iloc[first : last + 1].copy()
            arc.loc[arc.index[0], STATE[3:]] += arc[IMPULSE].to_numpy()[0]
            yield f"Leg {k + 1}, to {tour.names[k + 1]}", arc


def _equatorial(rows: pd.DataFrame) -> Floats:
    """Return position, velocity and the whole acceleration, thrust included, in km and seconds."""
    position, velocity = np.hsplit(rows[STATE].to_numpy(copy=True), 2)
    gravity = -MU_SUN_KM3_S2 * position / np.linalg.norm(position, axis=1, keepdims=True) ** 3
    acceleration = gravity + rows[THRUST].to_numpy() / rows[["mass_kg"]].to_numpy() / 1e3
    return np.hstack([_TO_EQUATOR.apply(vectors) for vectors in (position, velocity, acceleration)])
