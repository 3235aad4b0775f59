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


def test_a_result_that_is_made_again_keeps_the_references_of_its_folder(cli, scattered, pairs, axis):
    save("raw/a.npz", scattered, axis)
    save("raw/b.npz", pairs.raw[:20], axis)
    cli("predict", "input=raw", "output=clean/")
    first = checksum_in("clean/a.npz")
    save("raw/b.npz", pairs.raw[20:40], axis)
    cli("predict", "input=raw/b.npz", "output=clean/", "overwrite=true")
    assert checksum_in("clean/b.npz") == first
    cli("predict", "input=raw", "output=clean/", "overwrite=true")
    assert checksum_in("clean/a.npz") == checksum_in("clean/b.npz") != first
    assert "keep their references" in cli("predict", "input=raw", "output=clean/", "reference_from=raw/a.npz").out


def test_a_folder_gives_only_references_that_all_its_results_have(cli, scattered, axis):
    save("raw/a.npz", scattered[::2], axis)
    save("raw/b.npz", scattered[1::2], axis)
    later = ["predict", "input=raw/a.npz", "output=later.npz", "reference=clean/raw"]
    batch = ["output=clean/", "overwrite=true", "input_root=."]
    cli("predict", "input=raw", *batch)
    assert "different references" in cli("predict", "input=raw/a.npz", *batch, "reference=none").out
    assert "different references" in cli(*later, code=1).err
    cli("predict", "input=raw/b.npz", *batch, "reference=none")
    assert "no batch with references" in cli(*later, code=1).err
    cli("predict", "input=raw", *batch)
    cli(*later)
    assert checksum_in("later.npz") == checksum_in("clean/raw/a.npz")


@pytest.mark.parametrize(
    "made", [["output=a.csv"], ["output=a.npz", "reference=none"], ["output=a.npz", "method=emsc", "reference=mean"]]
)
def test_a_result_without_references_does_not_pass_for_pure_spectra(cli, scattered, axis, made):
    save("raw.npz", scattered[:12], axis)
    cli("predict", "input=raw.npz", *made)
    given = made[0].replace("output", "reference")
    assert "holds no references" in cli("predict", "input=raw.npz", "output=out.npz", given, code=1).err


@pytest.mark.parametrize("method", [[], ["method=emsc"]])
@pytest.mark.parametrize("given", ["clean", "clean/a.npz"])
def test_later_spectra_get_the_model_of_the_run_that_gives_the_references(cli, scattered, axis, method, given):
    save("raw/a.npz", scattered[:20], axis)
    save("few.npz", scattered[:2], axis)
    cli("predict", "input=raw", "output=clean/", "model=transflection", "reference=auto", *method)
    cli("predict", "input=few.npz", "output=later.npz", f"reference={given}", *method)
    np.testing.assert_allclose(np.load("later.npz")["spectra"], np.load("clean/a.npz")["spectra"][:2], atol=1e-5)


def test_later_spectra_get_the_steps_that_were_chosen_for_the_earlier_result(cells_file):
    image = dsae.read(cells_file)[8:12]
    earlier = dsae.correct(image).assign_attrs(chosen_automatically="fringes removed")
    dsae.write(earlier, "earlier.npz")
    converted = dsae.correct(dsae.read("earlier.npz"), dsae.NoCorrection())
    for given in (earlier, converted):
        assert dsae.correct(image, reference=given).attrs["chosen_automatically"] == "fringes removed"
    assert "chosen_automatically" not in dsae.correct(image, reference=earlier, keep_fringes=True).attrs


def test_a_run_says_when_many_spectra_get_no_references(cli, scattered, axis):
    save("few.npz", scattered[:3], axis)
    save("many.npz", scattered, axis)
    assert "without references" not in cli("predict", "input=few.npz", "output=clean/").out
    assert "without references" in cli("predict", "input=many.npz", "output=clean/").out


def test_a_short_file_of_another_material_does_not_crop_the_references(cli, data):
    shapes = np.load(data / "truth/shapes.npz")
    axis, bacteria = shapes["wavenumbers"], shapes["family"] == "bacteria"
    save("raw/whole.npz", shapes["spectra"][bacteria], axis)
    save("raw/short.npz", shapes["spectra"][shapes["family"] == "hair"][:, axis < 1800], axis[axis < 1800])
    cli("predict", "input=raw", "output=clean/")
    result = dsae.read("clean/whole.npz")
    np.testing.assert_allclose(json.loads(result.attrs["references"])["wavenumbers"], axis, atol=1e-3)
    assert np.median(shape_error(result.values, shapes["pure"][bacteria])) < 0.053


def test_a_classical_method_has_the_references_of_the_network_in_a_large_image(cells):
    spectra = np.tile(cells.spectra[..., :200:2], (2, 2, 1))
    image = xr.DataArray(spectra, {"wavenumber": cells.wavenumbers[:200:2]}, ("y", "x", "wavenumber"))
    network, classical = (json.loads(dsae.correct(image, each).references) for each in (None, dsae.EMSC("auto")))
    assert network["sha256"] == classical["sha256"]


@pytest.mark.parametrize("reference", ["auto", "mean"])
def test_fit_learns_the_reference_of_a_classical_method(scattered, axis, reference):
    whole = dsae.EMSC(reference, axis).transform(scattered)
    fitted = dsae.EMSC(reference, axis).fit(scattered)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(fitted)).transform(scattered[:3]), whole[:3], atol=1e-6)
    assert not hasattr(clone(fitted), "reference_")


def test_another_reference_replaces_the_one_that_fit_learned(general, scattered, axis):
    model = dsae.DSAE.pretrained(wavenumbers=axis, reference="auto").fit(scattered).set_params(reference="none")
    np.testing.assert_array_equal(model.transform(scattered), general.transform(scattered, axis))


def test_memory_chunks_and_the_command_agree(cli, cells_file):
    image = dsae.read(cells_file)
    whole, streamed = (dsae.correct(each).compute() for each in (image, image.chunk(y=3)))
    cli("predict", f"input={cells_file}", "output=out.npz")
    assert whole.attrs["references"] == streamed.attrs["references"] == dsae.read("out.npz").attrs["references"]
    xr.testing.assert_allclose(whole, streamed)
    xr.testing.assert_allclose(dsae.correct(image[:2], reference=whole), whole.isel(y=slice(2)))
    assert "references" not in dsae.correct(image, reference="none").attrs
