"""Files of wax and interferents as inputs of a run, `reference=mean` and `method=none`."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import dsae
from dsae import Status


def save(name, spectra, axis):
    np.savez(name, spectra=spectra, wavenumbers=axis)


@pytest.fixture
def waxed(axis, scattered):
    """Cells with wax in cells.npz, and wax alone in wax.npz."""
    wax = dsae.reference_spectrum("paraffin", axis)
    save("cells.npz", scattered[:12] + 0.5 * wax, axis)
    save("wax.npz", np.array([wax, 2 * wax]), axis)
    return wax


USES_OF_A_FILE = {
    "remove": ["method=none", "postprocess=[{name:remove,compounds:[wax.npz]}]"],
    "interferent": ["method=emsc", "reference=mammalian", "method.interferents=[wax.npz,water]"],
}


@pytest.mark.parametrize("use", USES_OF_A_FILE)
def test_a_file_of_wax_is_an_input(cli, axis, waxed, use):
    arguments = ["predict", *USES_OF_A_FILE[use]]
    before = Path("wax.npz").read_bytes()
    cli(*arguments, "input=cells.npz", "output=wax.npz", "overwrite=true", code=1)
    assert Path("wax.npz").read_bytes() == before

    batch = [*arguments, "input=[cells.npz]", "output=out"]
    assert "paraffin" not in cli(*batch).err
    result = dsae.read("out/cells.npz")
    band = result.sel(wavenumber=2848) - result.sel(wavenumber=2800)
    assert abs(band * result["scale"]).median() < 0.1
    stamp = Path("out/cells.npz").stat().st_mtime_ns
    cli(*batch)
    assert Path("out/cells.npz").stat().st_mtime_ns == stamp
    save("wax.npz", np.roll(waxed, 1)[None], axis)
    assert "other settings" in "".join(cli(*batch, code=1))


def test_a_run_that_sees_wax_names_a_step_that_works(cli, waxed):
    said = cli("predict", "input=cells.npz", "output=plain.npz").err
    (advice,) = shlex.split(said.rpartition("take them out with ")[2])
    assert "paraffin" not in cli("predict", "input=cells.npz", "output=clean.npz", "report=clean.html", advice).err
    assert np.median(dsae.read("clean.npz")["removed_paraffin"]) == pytest.approx(0.5, abs=0.1)


def test_method_none_converts_a_file_and_changes_no_value(cli, cells):
    spectra = cells.spectra[:6, :8].copy()
    spectra[0, 0, :200] = np.nan
    spectra[0, 1] = np.nan
    save("raw.npz", spectra, cells.wavenumbers)
    cli("predict", "input=raw.npz", "output=same.h5", "method=none", "report=same.html")
    same = dsae.read("same.h5")
    np.testing.assert_array_equal(same, spectra)
    assert np.bincount(same["status"].values.ravel()).tolist() == [47, 0, 1]
    assert "corrected before" not in cli("predict", "input=same.h5", "output=clean.npz").err
    assert (
        "only the steps" in cli("predict", "input=raw.npz", "output=b.npz", "method=none", "reference=auto", code=1).err
    )


def test_the_mean_reference_is_that_of_the_spectra_with_material(cli, cells, cells_file):
    mean = cells.spectra[cells.region > 0].mean(0, dtype=float)
    mean -= np.percentile(mean, 1)
    wanted = dsae.EMSC(mean / mean.max(), cells.wavenumbers).transform(cells.spectra)[cells.region > 0]
    by_name = dsae.EMSC("mean", cells.wavenumbers).transform(cells.spectra)
    np.testing.assert_allclose(by_name[cells.region > 0], wanted, atol=1e-4)

    cli("predict", "input=cells.npz", "output=out.npz", "method=emsc", "reference=mean")
    result = dsae.read("out.npz")
    np.testing.assert_allclose(result.values[cells.region > 0], wanted, atol=1e-4)
    assert json.loads(result.attrs["settings"])["reference"] == "mean"
    np.testing.assert_allclose(json.loads(result.attrs["references"])["spectra"][0], mean / mean.max(), atol=1e-5)
    with pytest.raises(dsae.InputError, match="only background"):
        dsae.EMSC("mean", cells.wavenumbers).transform(cells.spectra[cells.region == 0])


@pytest.mark.parametrize("as_step", [False, True])
def test_the_mean_reference_is_the_same_streamed(cells_file, as_step):
    image = dsae.read("cells.npz")
    model, steps = dsae.MeEMSC("mean", None, max_iter=2), []
    if as_step:
        model, steps = dsae.NoCorrection(), [{"name": "emsc", "reference": "mean"}]
    whole = dsae.correct(image, model, steps)
    assert (whole["status"] != Status.INVALID).all()
    xr.testing.assert_allclose(dsae.correct(image.chunk(y=7), model, steps).compute(), whole, rtol=1e-3, atol=1e-3)
