"""Converting Orange's tables to dsae's labelled spectra, and results to Orange's columns."""

import numpy as np
import xarray as xr
from Orange.data import Domain, Table, Variable

from dsae.errors import InputError
from dsae.io.image import Hints, labelled
from dsae.io.result import status_codes
from dsae.io.wavenumbers import to_wavenumbers
from dsae.spectra.axis import Array
from dsae.status import MAPS, Status


def table_spectra(table: Table, source: str) -> xr.DataArray:
    """(spectrum, wavenumber) in the table's own units, with the maps of an earlier result. Messages name `source`."""
    if table.is_sparse() or not table.X.size:
        raise InputError(f"{source} is sparse or empty: give a table with a spectrum in each row")
    axis = [_wavenumber_in_name(variable) for variable in table.domain.attributes]
    maps = {variable.name: _numbers_in(table, variable) for variable in earlier_maps(table.domain)}
    return to_wavenumbers(labelled(table.X, axis, maps, source=source), Hints())


def _wavenumber_in_name(variable: Variable) -> float:
    try:
        return float(variable.name)
    except ValueError as error:
        raise InputError(
            f"the feature {variable.name!r} is not named by a wavenumber: make it a meta with Select Columns"
        ) from error


def earlier_maps(domain: Domain) -> list[Variable]:
    """The metas that hold scale, trust and status, if the table is a result. A user's own "status" is none."""
    metas = {variable.name: variable for variable in domain.metas if variable.is_primitive()}
    if not set(MAPS) <= set(metas):
        return []
    words = set(getattr(metas["status"], "values", ()))
    return [metas[name] for name in MAPS] if words <= {status.label for status in Status} else []


def _numbers_in(table: Table, variable: Variable) -> Array:
    values = table.get_column(variable).astype(float)
    if not variable.is_discrete or variable.name != "status":
        return values
    # Orange may have dropped or reordered the values, so they are known by their words.
    codes = status_codes(np.array([*variable.values, "?"]))
    return codes[np.nan_to_num(values, nan=-1).astype(int)]


def result_columns(result: xr.Dataset, maps: list[str]) -> Array:
    """(spectra, channels and then maps), with missing values for background."""
    return np.column_stack([result[name].values for name in ("spectra", *maps)])
