"""The table of debris: reading it, and making one up."""

from pathlib import Path

import numpy as np
import pandas as pd

from datagen.j2 import orbit_status
from dynamics import AU_KM, Catalog, InputError, numeric_columns, read_table

from ._rules import MAX_PIECES, MJD2000

COMPETITION_PIECES = 123
_COLUMNS = ("id", "epoch_mjd2000", "a_m", "e", "i_rad", "node_rad", "argp_rad", "mean_anomaly_rad")
_FORM = "id, epoch (MJD2000), a (m), e, then i, node, argument of periapsis and mean anomaly (radians)"


def read_debris(path: Path) -> Catalog:
    """Read a table in the competition's form. Every piece counts in the score, so any bad row is an error."""
    table = read_table(path)
    if table.shape[1] != len(_COLUMNS) or not 1 <= len(table) <= MAX_PIECES:
        raise InputError(
            f"{path}: has {len(table):,} rows of {table.shape[1]} columns. Give 1 to {MAX_PIECES} rows of: {_FORM}."
        )
    values, status = numeric_columns(table.set_axis(_COLUMNS, axis=1), _COLUMNS)
    ids, epochs, a_m, e = values.T[:4]
    angles_deg = np.degrees(values[:, 4:])
    bad_id = (ids < 0) | (ids > 1e9) | (ids != np.rint(ids)) | pd.Series(ids).duplicated()
    for reasons in (
        status,
        np.where(bad_id, "the id must be a whole number from 0 to 1e9, and used once", "ok"),
        np.where(np.abs(epochs) > 1e5, "the epoch is too far from the year 2000", "ok"),
        orbit_status(a_m / 1000.0, e, angles_deg[:, 0]),
    ):
        for row in np.flatnonzero(reasons != "ok")[:1]:
            raise InputError(
                f"{path}, data row {row + 1}: {reasons[row]}. Mend or delete it. The columns are: {_FORM}."
            )
    columns = {"name": ids.astype(int).astype(str), "epoch_mjd": epochs + MJD2000, "a_au": a_m / 1000.0 / AU_KM, "e": e}
    columns |= dict(zip(("i_deg", "node_deg", "argp_deg", "mean_anomaly_deg"), angles_deg.T, strict=True))
    return Catalog(pd.DataFrame(columns), pd.DataFrame(columns=["line", "name", "reason"]))


def piece_ids(catalog: Catalog) -> list[int]:
    return [int(name) for name in catalog.table["name"]]


def write_synthetic_debris(path: Path, seed: int, count: int) -> None:
    """Make up a cloud of nearly Sun-synchronous orbits, about as wide as the real one."""
    rng = np.random.default_rng(seed)
    a_m, e = rng.triangular(6.99e6, 7.14e6, 7.28e6, count), rng.triangular(0.0, 0.002, 0.02, count)
    tilt = np.radians(rng.triangular(96.2, 98.3, 101.0, count))
    angles = rng.uniform(0.0, 2.0 * np.pi, (3, count))
    np.savetxt(
        path, np.column_stack([np.arange(count), rng.uniform(21_900, 22_200, count), a_m, e, tilt, *angles]), "%.15g"
    )
