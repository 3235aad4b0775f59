"""A table that merges spectra from two instruments, each of which is empty at the other's wavenumbers."""

import numpy as np
import pandas as pd
import pytest

import dsae


@pytest.mark.filterwarnings("ignore::dsae.InputWarning")
@pytest.mark.parametrize("layout", ["rows", "columns", "long"])
def test_each_spectrum_is_corrected_as_on_its_own_axis(cli, data, general, layout):
    table = pd.read_csv(data / "faults/v1.2/merged_two_axes.csv", index_col="name").rename_axis(columns="wavenumber")
    forms = {"rows": table, "columns": table.T, "long": table.stack().dropna().rename("absorbance")}
    forms[layout].to_csv("merged.csv")
    cli("predict", "input=merged.csv", "output=out.npz")
    result = dsae.read("out.npz")
    assert result["status"].values.tolist() == [dsae.Status.OK] * 6
    for corrected, (_, row) in zip(result, table.iterrows(), strict=True):
        axis = row.dropna().index.to_numpy(float)
        np.testing.assert_allclose(corrected.sel(wavenumber=axis), general.transform(row.dropna(), axis), atol=0.01)
