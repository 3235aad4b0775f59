"""Making references, giving them, and keeping one set for a whole run."""

import json
import pickle
from pathlib import Path

import makers
import numpy as np
import pytest
import xarray as xr
from sklearn.base import clone

import dsae
from dsae.analysis import shape_error

pytestmark = pytest.mark.filterwarnings("ignore::dsae.InputWarning")


def checksum_in(path):
    return json.loads(dsae.read(path).attrs["references"])["sha256"]


def save(name, spectra, axis):
    Path(name).parent.mkdir(exist_ok=True)
    np.savez(name, wavenumbers=axis, spectra=spectra)


@pytest.mark.parametrize(("families", "count"), [(["bacteria"], 1), (["bacteria", "hair"], 2)])
def test_pools_follow_chemistry_and_not_shape(data, general, families, count):
    shapes = np.load(data / "truth/shapes.npz")
    raw = shapes["spectra"][np.isin(shapes["family"], families)]
    assert len(general.transform(raw, shapes["wavenumbers"], True, "auto")[1].references.spectra) == count


def test_too_few_spectra_are_corrected_each_by_itself(general, scattered, axis):
    corrected, details = general.transform(scattered[:5], axis, details=True, reference="auto")
    assert details.references is None
    np.testing.assert_array_equal(corrected, general.transform(scattered[:5], axis))


def test_given_references_correct_other_spectra_alike(general, scattered, axis):
    corrected, details = general.transform(scattered, axis, details=True, reference="auto")
    references = pickle.loads(pickle.dumps(details.references))
    np.testing.assert_allclose(general.transform(scattered[:3], axis, reference=references), corrected[:3], atol=1e-6)
    assert not np.allclose(general.transform(scattered[:3], axis), corrected[:3], atol=1e-3)
    assert dsae.EMSC(references, axis).transform(scattered, details=True)[1].references is references


def test_fit_learns_the_references_of_a_pipeline(general, scattered, axis):
    model = dsae.DSAE.pretrained(wavenumbers=axis, reference="auto").fit(scattered, np.zeros(len(scattered)))
    expected = general.transform(scattered, axis, reference="auto")
    np.testing.assert_allclose(model.transform(scattered[:3]), expected[:3], atol=1e-6)
    assert not hasattr(clone(model), "references_")


def test_a_model_without_a_second_pass_ignores_auto_and_refuses_any_other(scattered, axis):
    from conftest import RELEASED

    model = dsae.DSAE.load(RELEASED / "1.2.0/model.safetensors")
    np.testing.assert_array_equal(model.transform(scattered, axis, reference="auto"), model.transform(scattered, axis))
    with pytest.raises(dsae.InputError, match="no second pass"):
        model.transform(scattered, axis, reference=(axis, scattered))


def test_pure_spectra_lower_the_error_with_no_training(cli, data):
    shapes = np.load(data / "truth/shapes.npz")
    own = shapes["family"] == "bacteria"
    save("raw.npz", shapes["spectra"][own], shapes["wavenumbers"])
    errors = {}
    for reference in ("none", "auto", data / "truth/bulk.npz"):
        cli("predict", "input=raw.npz", "output=out.npz", f"reference={reference}", "overwrite=true")
        errors[reference] = np.median(shape_error(np.load("out.npz")["spectra"], shapes["pure"][own]))
    alone, automatic, pure = errors.values()
    assert pure < 0.042 < automatic < 0.85 * alone


def test_an_offset_of_the_pure_spectra_changes_nothing(general, cells, scattered, axis):
    pure = cells.pure[cells.region > 0][::40]
    level, raised = (general.transform(scattered, axis, reference=(axis, pure + offset)) for offset in (0, 0.3))
    np.testing.assert_allclose(raised, level, atol=5e-3)


@pytest.mark.parametrize(
    ("name", "cause"), [("raw.dat", "hold scatter"), ("protein", "is no file"), ("high.dat", "references cover")]
)
def test_a_reference_that_cannot_serve_is_refused(cli, truth, name, cause):
    axis = truth.wavenumbers
    save("cells.npz", truth.spectra[:, axis < 1800], axis[axis < 1800])
    makers.table("raw.dat", axis, truth.spectra[truth.geometry == "sphere"][:20])
    makers.table("high.dat", axis[axis > 2500], truth.pure[:20, axis > 2500])
    assert cause in cli("predict", "input=cells.npz", "output=out.npz", f"reference={name}", code=1).err


@pytest.mark.parametrize("extra", [[], ["dask.workers=1"], ["method=emsc", "reference=auto"]])
def test_a_batch_has_one_set_which_later_files_get_too(cli, scattered, pairs, axis, extra):
    save("raw/a.npz", scattered[::2], axis)
    save("raw/b.npz", pairs.raw[:40, 20:], axis[20:])
    cli("predict", "input=raw", "output=clean/", *extra)
    save("raw/c.npz", scattered[1::2], axis)
    assert "1 corrected, 2 skipped" in cli("predict", "input=raw", "output=clean/", *extra).out
    assert len({checksum_in(f"clean/{name}.npz") for name in "abc"}) == 1


@pytest.mark.parametrize(("form", "given"), [("npz", "clean/a.npz"), ("hdr", "clean/a.hdr"), ("csv", "clean")])
def test_an_earlier_result_or_folder_gives_its_references(cli, scattered, axis, form, given):
    save("raw/a.npz", scattered, axis)
    save("few.npz", scattered[:3], axis)
    cli("predict", "input=raw", "output=clean/", f"format={form}")
    cli("predict", "input=few.npz", "output=few-clean.npz", f"reference={given}")
    earlier = dsae.read(f"clean/a.{form}").values.reshape(len(scattered), -1)
    np.testing.assert_allclose(np.load("few-clean.npz")["spectra"], earlier[:3], atol=1e-5)


def test_memory_chunks_and_the_command_agree(cli, cells_file):
    image = dsae.read(cells_file)
    whole, streamed = (dsae.correct(each).compute() for each in (image, image.chunk(y=3)))
    cli("predict", f"input={cells_file}", "output=out.npz")
    assert whole.attrs["references"] == streamed.attrs["references"] == dsae.read("out.npz").attrs["references"]
    xr.testing.assert_allclose(whole, streamed)
    xr.testing.assert_allclose(dsae.correct(image[:2], reference=whole), whole.isel(y=slice(2)))
    assert "references" not in dsae.correct(image, reference="none").attrs
