"""Pickles, models, results and settings files of earlier releases open whole, and give what they gave then."""

import dataclasses
import json
import pickle
import shutil

import numpy as np
import pytest
import safetensors.numpy
import yaml
from conftest import RELEASED
from sklearn.base import clone

import dsae
from dsae.app.folder import Folder
from dsae.app.settings import load_settings

pytestmark = pytest.mark.filterwarnings("ignore::dsae.InputWarning")
REPLICATES = [0, 0, 1, 1, 2, 2]
AMIDE_I = 1655
MAPS = ("scale", "trust", "status")
# Release 1.0.0 could leave a spike in the results of these, so they are held to the numbers of 1.1.0.
MENDED = ("RMieSEMSC", "CRMieSC")
# As a share of the largest value. The Mie methods iterate in float32, whose rounding depends on the processor.
TOLERANCE = 5e-3
# Automatic references are now pooled and chosen by other rules. That moves these spectra by up to 1.6%, and the other
# details by up to 8%, except for those that follow the step at which a fit stops.
AUTOMATIC_SPECTRA, AUTOMATIC_DETAILS = 0.03, 0.1
UNSTEADY = (".n_iterations", ".residuals", ".rmses")
# Remove now takes out fainter wax, which moves its result by 0.14%.
REMOVE_TOLERANCE = 2e-3
WITH_SETTINGS = ("1.1.0", "1.2.0", "2.0.0")
ENDINGS = (".npz", ".h5", ".nc", ".zarr", ".hdr", ".mat", ".csv", ".tsv", "-quasar.mat", "-saisir.mat")
MODELS = {"1.0.0": ("model-1.safetensors", "result-1")} | {
    release: (f"{release}/model.safetensors", f"{release}/result") for release in WITH_SETTINGS
}
RESULTS = [
    *(("1.0.0", ending) for ending in (".npz", ".h5", ".zarr", ".hdr", ".mat", ".csv")),
    *((release, ending) for release in WITH_SETTINGS for ending in ENDINGS),
    *((release, ".tab") for release in ("1.2.0", "2.0.0")),
]


def pickles(kind):
    """Runs a test on each pickle that `make_released.py` made of that kind."""
    paths = sorted(RELEASED.glob(f"*/pickles/{kind}-*.pickle"))
    assert paths
    return pytest.mark.parametrize("path", paths, ids=lambda path: f"{path.parents[1].name}-{path.stem}")


def load(path):
    return pickle.loads(path.read_bytes())


def nan_for_zeros(spectra):
    """What a corrector gave before release 2.0.0, with NaN for the zeros of its background."""
    return np.where(np.nan_to_num(spectra).any(-1, keepdims=True), spectra, np.nan)


def nan_for_background(spectra, status):
    """A classical corrector gave magnified noise for background before release 2.0.0."""
    return np.where((status == dsae.Status.BACKGROUND)[..., None], np.nan, spectra)


def assert_holds(value, expected, tolerance=TOLERANCE):
    """`expected` maps a path of attributes, keys and indices to what must be found there."""
    assert expected
    for path, then in expected.items():
        now = value
        for part in path:
            now = getattr(now, part[1:]) if isinstance(part, str) and part.startswith(".") else now[part]
        if np.asarray(then).dtype.kind == "f":
            largest = abs(np.nan_to_num(then)).max(initial=0)
            np.testing.assert_allclose(now, then, atol=tolerance * largest, err_msg=str(path))
        else:
            np.testing.assert_array_equal(now, then, err_msg=str(path))


def assert_whole(value):
    """Every field and property of today's class can be read, in the value and in what it holds."""
    if isinstance(value, list | tuple):
        for item in value:
            assert_whole(item)
    elif dataclasses.is_dataclass(value):
        fields = [field.name for field in dataclasses.fields(value)]
        properties = [name for name in dir(type(value)) if isinstance(getattr(type(value), name), property)]
        for name in fields + properties:
            assert_whole(getattr(value, name))


@pytest.fixture(scope="module")
def image():
    return dsae.read(RELEASED / "input.npz")


@pytest.fixture
def rows(image):
    return image.values.reshape(len(REPLICATES), -1)


@pickles("corrector")
def test_a_corrector_gives_its_result_and_its_details(path, rows, monkeypatch):
    small = dsae.DSAE.load(path.parents[1] / "model.safetensors", precision="float32")
    monkeypatch.setattr(dsae.DSAE, "pretrained", lambda: small)
    corrector, expected = load(path)
    if path.stem.endswith(MENDED) and path.parents[1].name == "1.0.0":
        expected = load(RELEASED / "1.1.0/pickles" / path.name)[1]
    expected[0,] = nan_for_background(expected[0,], expected[1, ".status"])
    for each in (corrector, clone(corrector).fit(rows, REPLICATES)):
        found = each.transform(rows, details=True)
        if "auto" in path.stem.lower():
            assert_holds(found, {(0,): expected[0,]}, AUTOMATIC_SPECTRA)
            steady = {place: value for place, value in expected.items() if place[-1] not in UNSTEADY}
            if isinstance(corrector, dsae.MeEMSC):
                # A component is a singular vector, whose sign is arbitrary.
                for coefs in (found[1].coefs, steady[1, ".coefs"]):
                    coefs[:, 1:-1] = abs(coefs[:, 1:-1])
            assert_holds(found, steady, AUTOMATIC_DETAILS)
        else:
            assert_holds(found, expected)


@pickles("step")
def test_a_step_gives_its_result(path, rows):
    step, expected = load(path)
    tolerance = REMOVE_TOLERANCE if path.stem == "step-Remove" else 1e-4
    assert_holds(step.transform(rows), expected, tolerance)
    assert_holds(clone(step).fit_transform(rows), expected, tolerance)


@pickles("reference")
def test_a_maker_or_a_set_of_references_gives_its_result(path, image, rows):
    reference, expected = load(path)
    corrected = dsae.MeEMSC(reference, image["wavenumber"].values).transform(rows)
    tolerance = AUTOMATIC_SPECTRA if isinstance(reference, dsae.AutoReference) else TOLERANCE
    assert_holds(corrected, {(): nan_for_zeros(expected[()])}, tolerance)


@pickles("value")
def test_details_and_other_results_hold_all_their_values(path):
    value, expected = load(path)
    # That was no stored value, and the changelog names what takes its place.
    expected.pop((".comparison", ".has_opinion"), None)
    assert_holds(value, expected, 1e-6)
    assert_whole(value)


@pickles("simulator")
def test_a_simulator_keeps_its_settings(path):
    """A seed fixes the spectra within one release only, so they are not compared with stored ones."""
    simulator, expected = load(path)
    assert_holds(simulator, expected)
    pairs = simulator.pairs(64)
    assert simulator.wavenumbers[pairs.pure.mean(0).argmax()] == pytest.approx(AMIDE_I, abs=20)
    # It was asked for bacteria alone, and for a quarter of empty pixels.
    assert set(pairs.status) == {dsae.Status.OK, dsae.Status.BACKGROUND}
    assert 0.1 < (pairs.status == dsae.Status.BACKGROUND).mean() < 0.45
    for batch in (pairs, next(simulator.example_stream(4)), *next(simulator.twin_example_stream(4))):
        assert np.isfinite(batch.raw).all()


@pytest.mark.parametrize("path", sorted(RELEASED.glob("pickles-1/*.pickle")), ids=lambda path: path.stem)
def test_an_estimator_of_release_1_that_was_used_without_fit_gives_its_result(path, rows):
    estimator, expected = load(path)
    if path.stem in MENDED:
        # What release 1.1.0 gives with the same pickle.
        expected = np.load(RELEASED / "1.1.0/mended.npz")[path.stem]
    if hasattr(dsae, path.stem):
        # It is a corrector, and no step.
        expected = nan_for_background(expected, np.load(RELEASED / "result-1.npz")["status"].ravel()[:4])
    assert_holds(estimator.transform(rows[:4]), {(): expected})
    assert_holds(clone(estimator).fit(rows[:4], REPLICATES[:4]).transform(rows[:4]), {(): expected})


@pytest.mark.parametrize("release", MODELS)
def test_a_model_gives_its_result(release, image):
    model, result = MODELS[release]
    now = dsae.correct(image, dsae.DSAE.load(RELEASED / model, precision="float32"))
    then = np.load(RELEASED / f"{result}.npz")
    assert now.attrs["model_sha256"] == json.loads(str(then["provenance"]))["model_sha256"]
    np.testing.assert_allclose(now["spectra"], nan_for_zeros(then["spectra"]), atol=1e-4)
    for name in MAPS:
        np.testing.assert_allclose(now[name], then[name], atol=1e-4)


@pytest.mark.parametrize(("release", "ending"), RESULTS)
def test_a_result_opens_whole(release, ending):
    stem = MODELS[release][1]
    opened, stored = dsae.read(RELEASED / f"{stem}{ending}"), np.load(RELEASED / f"{stem}.npz")
    assert (stored["status"] == dsae.Status.BACKGROUND).any()
    assert bool(opened.chunks) == (ending in (".h5", ".nc", ".zarr", ".hdr"))
    np.testing.assert_allclose(opened, nan_for_zeros(stored["spectra"]), atol=1e-7)
    np.testing.assert_array_equal(opened["wavenumber"], stored["wavenumbers"])
    for name in ("x", "y", *MAPS):
        np.testing.assert_allclose(opened[name], stored[name], atol=1e-7)
    assert ending in (".csv", ".tsv") or opened.attrs["model_sha256"] in str(stored["provenance"])


def test_the_references_in_a_result_correct_its_input_alike():
    folder = RELEASED / "2.0.0"
    model = dsae.DSAE.load(folder / "two-passes.safetensors", precision="float32")
    raw, then = dsae.read(folder / "raw/cells.npz"), dsae.read(folder / "batch/cells.npz")
    now = dsae.correct(raw, model, reference=folder / "batch")
    assert now.attrs["references"] == then.attrs["references"]
    np.testing.assert_allclose(now["spectra"], then, atol=1e-4)


@pickles("fitted")
def test_an_estimator_keeps_its_references(path):
    model, expected = load(path)
    raw = dsae.read(path.parents[1] / "raw/cells.npz")
    # One row of the image would give other references.
    assert_holds(model.transform(raw[5:6]).values, {(): expected[()][5:6]}, 1e-4)


@pickles("analysis")
def test_an_analysis_keeps_its_objects(path):
    found, expected = load(path)
    assert_holds(found.objects, expected, 1e-6)
    assert_whole(found)


@pytest.fixture(params=WITH_SETTINGS)
def settings(request):
    """The settings files of a release, beside the input and the model that they name."""
    shutil.copy(RELEASED / "input.npz", ".")
    shutil.copy(RELEASED / request.param / "model.safetensors", ".")
    return shutil.copytree(RELEASED / request.param / "settings", "settings")


@pytest.mark.parametrize("name", ["network", "classical", "app"])
def test_settings_of_predict_give_their_result(cli, settings, name):
    # The few spectra of this input have no label, and dsae asks for their units if none of them comes out ok.
    units = ["units=absorbance"] if name == "classical" else []
    cli("predict", f"--config-dir={settings}", f"--config-name={name}", "input=input.npz", "output=now.npz", *units)
    now, then = np.load("now.npz"), np.load(f"{settings}/{name}.npz")
    expected = {(part,): then[part] for part in then if part != "provenance"}
    assert_holds(now, expected | {("spectra",): nan_for_zeros(then["spectra"])})


def test_the_app_loads_its_settings(settings, tmp_path):
    loaded = load_settings(f"{settings}/app.yaml", Folder(tmp_path))
    assert all(word in repr(loaded) for word in ("'emsc'", "'protein'", "1100, 1750", "'normalise'"))


@pytest.mark.usefixtures("small_pools")
@pytest.mark.parametrize("settings", ["1.1.0"], indirect=True)
def test_settings_of_train_for_a_retired_network_get_a_remedy_that_works(cli, settings):
    given = [f"--config-dir={settings}", "--config-name=train", "trainer.steps_per_epoch=1", "output=now.safetensors"]
    assert "train with model=optics" in cli("train", *given, code=1).err
    cli("train", *given, "model=optics")
    assert dsae.DSAE.load("now.safetensors").model_.architecture["name"] == "optics"


@pytest.mark.usefixtures("small_pools")
@pytest.mark.parametrize("settings", ["1.2.0"], indirect=True)
def test_settings_of_train_give_a_model_like_theirs(cli, settings):
    given = [f"--config-dir={settings}", "--config-name=train", "trainer.steps_per_epoch=1"]
    cli("train", *given, "output=now.safetensors")
    now, then = (dsae.DSAE.load(f"{name}.safetensors").model_ for name in ("now", "model"))
    assert now.architecture == then.architecture | {"second_pass": True}
    np.testing.assert_array_equal(now.axis, then.axis)
    with open(f"{settings}/train.yaml", encoding="utf-8") as file:
        assert yaml.safe_load(file)["data"].items() <= now.training["config"]["data"].items()


def test_files_of_a_newer_format_are_refused():
    safetensors.numpy.save_file({"weights": np.zeros(1)}, "future.safetensors", {"format_version": "2"})
    np.savez("future.npz", provenance=json.dumps({"dsae_format": 3}))
    for opener, name in ((dsae.DSAE.load, "future.safetensors"), (dsae.read, "future.npz")):
        with pytest.raises(dsae.InputError, match=r"(model format 2|result format 3) .* upgrade dsae"):
            opener(name)
