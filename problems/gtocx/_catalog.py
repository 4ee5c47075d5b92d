"""The table of stars: reading it, and making one up."""

import io
import math
from pathlib import Path

import numpy as np
import pandas as pd

from dynamics import Catalog, InputError, atomic_path, read_text
from dynamics.kernels import pack_stars

from ._rules import END_MYR, GREATEST_KPC, LEAST_KPC

ELEMENTS = ["radius_kpc", "i_deg", "node_deg", "phase_deg"]
_COLUMNS = ["id", *ELEMENTS, "final_angle_deg"]
_HEADER = "ID, R (kpc), i (deg), Omega (deg), phi (deg), theta_f (deg)"
_MAX_BYTES = 2**27
_SOL = (8.34, 180.0, 0.0, 0.0)


def read_stars(path: Path) -> Catalog:
    """Read a table in the official form. A star's id is its row, so any bad row is an error."""
    lines = read_text(path, _MAX_BYTES).split("\n")
    numbered = [(number, line) for number, line in enumerate(lines, 1) if line.strip(' \t,;"')]
    if numbered and not _numbers(numbered[0][1]):
        numbered.pop(0)
    if len(numbered) < 2:
        raise InputError(f"{path}: no stars here. Expected Sol and then the stars, a row each: {_HEADER}.")
    try:
        values = np.loadtxt(io.StringIO("\n".join(line for _, line in numbered)), delimiter=",", quotechar='"')
    except ValueError:
        values = np.empty((0, 0))
    if values.shape != (len(numbered), len(_COLUMNS)):
        values = np.array([_numbers(line) or [math.nan] * len(_COLUMNS) for _, line in numbered])
    faults = {
        f"expected six finite numbers between commas: {_HEADER}": ~np.isfinite(values).all(axis=1),
        "the ids must count up from 0, which is Sol": values[:, 0] != np.arange(len(values)),
        "the radius must be between 2 and 32 kpc": (values[:, 1] < LEAST_KPC) | (values[:, 1] > GREATEST_KPC),
        "theta_f must be between -180 and 180 degrees": np.abs(values[:, 5]) > 180.0,
    }
    for fault, rows in faults.items():
        if rows.any():
            raise InputError(f"{path}, line {numbered[rows.argmax()][0]}: {fault}. Mend this row.")
    table = pd.DataFrame(values[:, 1:], columns=_COLUMNS[1:])
    table.insert(0, "name", table.index.astype(str))
    return Catalog(table, pd.DataFrame(columns=["line", "name", "reason"]))


def _numbers(line: str) -> list[float]:
    """The six numbers of a row, or none."""
    try:
        numbers = [float(cell.strip(' \t"')) for cell in line.rstrip(" \t,").split(",")]
    except ValueError:
        return []
    return numbers if len(numbers) == len(_COLUMNS) else []


def write_synthetic_stars(path: Path, seed: int, count: int = 100_000) -> None:
    """Make up a clockwise disc that thins out and flattens towards its rim, as the real one does."""
    rng = np.random.default_rng(seed)
    radius = np.geomspace(LEAST_KPC, GREATEST_KPC, 2**16)[rng.integers(1, 2**16 - 1, count)]
    tilt = np.minimum(rng.exponential(26.0 - 0.65 * radius), 89.0)
    stars = np.column_stack([radius, 180.0 - tilt, *rng.uniform(0.0, 360.0, (2, count))])
    elements = np.vstack([_SOL, stars]).round(6)
    packed = pack_stars(elements)
    turn = packed[:, 6:] * END_MYR
    x, y, _ = (packed[:, :3] * np.cos(turn) + packed[:, 3:6] * np.sin(turn)).T
    rows = np.column_stack([np.arange(count + 1), elements, np.degrees(np.arctan2(y, x))])
    with atomic_path(path) as scratch:
        np.savetxt(scratch, rows, fmt="%d,%.6f,%.6f,%.6f,%.6f,%.10f", header=_HEADER, comments="")
