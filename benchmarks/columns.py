"""The stability table's four columns, as mapsweep drew them."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

PARAMETERS = ("phi", "gamma", "sigma", "c1", "c2")


def sets_of(column: xr.Dataset) -> np.ndarray:
    return np.array([column[name].values for name in PARAMETERS])


def columns_of(table: xr.Dataset) -> Iterator[tuple[str, bool, xr.Dataset]]:
    """Each case's name, whether its density is Ricker's, and its results."""
    for case in table.case.values.tolist():
        yield case, case.startswith("ricker"), table.sel(case=case).load()
