"""Compiled functions to call from your own numba kernels.

They take tuples in any consistent units (but `orbit_state`: km and MJD), allocate nothing, and return NaN on failure.
"""

from ._elements import orbit_state, pack_orbits
from ._flyby import flyby_bound, flyby_cost
from ._j2 import drifting_elements
from ._j2_mean import (
    Elements,
    drifted,
    ephemeris_rates,
    mean_elements,
    mean_state,
    osculating_elements,
    osculating_state,
    regular_elements,
    secular_rates,
    shifted,
    wrapped,
)
from ._kepler import coast, least_radius
from ._lambert import lambert_arc
from ._lambert_batch import lambert_batch
from ._vectors import (
    Vector,
    add,
    column_at,
    combine,
    cross,
    dot,
    norm,
    put_column,
    put_vector,
    scale,
    subtract,
    vector_at,
)

__all__ = [
    "Elements",
    "Vector",
    "add",
    "coast",
    "column_at",
    "combine",
    "cross",
    "dot",
    "drifted",
    "drifting_elements",
    "ephemeris_rates",
    "flyby_bound",
    "flyby_cost",
    "lambert_arc",
    "lambert_batch",
    "least_radius",
    "mean_elements",
    "mean_state",
    "norm",
    "orbit_state",
    "osculating_elements",
    "osculating_state",
    "pack_orbits",
    "put_column",
    "put_vector",
    "regular_elements",
    "scale",
    "secular_rates",
    "shifted",
    "subtract",
    "vector_at",
    "wrapped",
]
