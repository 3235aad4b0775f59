"""Fine-tuning on a user's pure or measured spectra."""

import re
from pathlib import Path

import makers
import numpy as np
import pytest
import xarray as xr
import yaml
from conftest import BRIEF, RELEASED, ROOT

import dsae
from dsae import DSAE, Status
from dsae.analysis import shape_error
from dsae.simulate import Simulator
from dsae.simulate.variation import Draws
from dsae.spectra.axis import within
from dsae.training import own_sample
from dsae.training.own_sample import Own

QUICK = {"shapes": ["sphere", "flattened"], "validation_size": 128, "progress": False, "max_epochs": 1}
QUICK_KEYS = ["data.shapes=[sphere]", "data.validation_size=64", *BRIEF]


@pytest.fixture(scope="module")
def unusual(axis):
    """A material whose bands above 2500 cm⁻¹ are half what the band tables expect."""
    return dsae.reference_spectrum("bacteria", axis) * np.where(axis > 2300, 0.5, 1)


def scattered_from(spectrum, axis, count=96):
    source = Own(wavenumbers=axis, spectra=spectrum[None], held_out=spectrum[None], shapes=["sphere", "flattened"])
    simulator = source.simulator_for(spectrum[None], axis, [99])
    own = simulator.chemistry
    own.draw = lambda count: own._materials(own._extended(Draws(own.rng, count), own._own.repeat(count, 0).clip(0)))
    return simulator.pairs(count).raw


def test_one_pure_spectrum_gives_a_better_model_that_keeps_a_new_band_and_doubts_other_samples(axis, general, unusual):
    model = DSAE.pretrained().fit_pure(unusual, axis, steps_per_epoch=150, batch_size=48, **QUICK)
    raw = scattered_from(unusual, axis)
    corrected, details = model.transform(raw, axis, details=True)
    assert np.median(shape_error(corrected, unusual)) < 0.6 * np.median(
        shape_error(general.transform(raw, axis), unusual)
    )
    assert (details.status == Status.OK).mean() > 0.8
    assert model.comparison_.after < model.comparison_.before
    assert "too few to leave any out" in str(model.comparison_)

    band = 0.2 * np.exp(-(((axis - 1790) / 15) ** 2))
    with_band = model.transform(scattered_from(unusual + band, axis), axis)
    assert np.isnan(with_band).any(1).mean() < 0.05
    spiked = np.nanmedian(with_band, axis=0)
    assert spiked[band.argmax()] / spiked.max() == pytest.approx(0.2, rel=0.3)
    plants = Simulator(axis, families=["plant"]).pairs(60).raw
    assert (model.transform(plants, axis, details=True)[1].status == Status.OK).mean() < 0.2


@pytest.mark.usefixtures("small_pools")
def test_fit_pure_takes_a_labelled_array_and_warns_of_a_worse_model(axis, unusual):
    spectra = xr.DataArray(unusual[None], {"wavenumber": axis}, ("spectrum", "wavenumber"))
    with pytest.warns(dsae.InputWarning, match="worse than the one it started from"):
        model = DSAE.pretrained().fit_pure(spectra, steps_per_epoch=3, batch_size=16, learning_rate=0.3, **QUICK)
    assert model.comparison_.worse


def fine_tuned(cli, kind, init, *options):
    """Every kind of data starts from the model that was asked for, and ends with a comparison."""
    output = cli("train", f"data={kind}", f"init={init}", "output=m.safetensors", *options).out
    assert "Fine-tuning" in output
    assert re.search(r"0\.\d+ for the starting model, 0\.\d+ for the new one. .* cannot ", output.splitlines()[-1])
    tuned = DSAE.load("m.safetensors")
    model = tuned.model_
    start = DSAE.pretrained("general" if init == "auto" else init).model_
    assert (model.architecture, model.training["init"]) == (start.architecture, start.checksum())
    assert not any(np.array_equal(model.tensors[name], values) for name, values in start.tensors.items())
    assert model.mirror == (init == "transflection")
    assert model.training["error_floor"] > 0
    return tuned


@pytest.mark.parametrize("kind", ["pure", "measured"])
@pytest.mark.usefixtures("small_pools")
def test_each_kind_of_data_fine_tunes_the_transflection_model(cli, axis, cells, kind):
    pure = cells.pure[cells.region > 0][::12]
    raw = cells.spectra[cells.region > 0]
    # On a descending axis, and the pure spectra on a sloping baseline.
    makers.table("mine.dat", axis[::-1], (pure + 1e-4 * axis if kind == "pure" else raw)[:, ::-1])
    options = [*BRIEF, "method=crmiesc"] if kind == "measured" else [*QUICK_KEYS, "data.shapes=[film]"]
    fine_tuned(cli, kind, "transflection", "data.files=[mine.dat]", *options)


WINDOWS = {"amides": [(1450, 1800)], "wax cut": [(1000, 1350), (1490, 2800), (3000, 3800)], "glass": [(2500, 3800)]}


@pytest.mark.parametrize(
    ("kind", "window"),
    [("pure", "glass"), ("pure", "amides"), ("pure", "wax cut"), ("measured", "wax cut"), ("measured", "glass")],
)
@pytest.mark.usefixtures("small_pools")
def test_each_kind_of_data_fine_tunes_the_general_model_on_any_window(cli, axis, cells, kind, window):
    kept = np.any([within(axis, limits) for limits in WINDOWS[window]], axis=0)
    raw, pure = (spectra[cells.region > 0][:, kept] for spectra in (cells.spectra, cells.pure))
    np.savez("mine.npz", wavenumbers=axis[kept], spectra=pure[::12] if kind == "pure" else raw)
    options = [*BRIEF, "method=emsc", "data.filter.min_likeness=0"] if kind == "measured" else QUICK_KEYS
    model = fine_tuned(cli, kind, "auto", "data.files=[mine.npz]", *options)
    assert np.median(shape_error(model.transform(raw, axis[kept]), pure)) < 0.2


@pytest.mark.parametrize("kind", ["pure", "measured", "simulated"])
def test_a_steered_model_is_refused_before_any_work(cli, kind):
    init = RELEASED / "1.1.0/model.safetensors"
    (line,) = cli("train", f"data={kind}", f"init={init}", "output=m.safetensors", code=1).err.splitlines()
    assert "cannot be trained: use init=general" in line


def test_python_trains_no_steered_network_either(axis, pairs):
    for model in (DSAE(axis, architecture="steered2"), DSAE.load(RELEASED / "model-1.safetensors", wavenumbers=axis)):
        with pytest.raises(dsae.InputError, match="cannot be trained"):
            model.fit(pairs.raw, pairs.pure)


def test_data_adapt_gives_its_upgrade_step(cli):
    (line,) = cli("train", "data=adapt", "data.files=[cells.npz]", "output=m.safetensors", code=1).err.splitlines()
    assert "makes references" in line


def test_unsuitable_spectra_get_the_cause_and_the_remedy(cli, axis, cells):
    raw, pure = cells.spectra[cells.region > 0], cells.pure[cells.region > 0]
    for spectra, part, message in [
        (cells.spectra[cells.region == 0], axis > 0, "all blank"),
        (raw, axis > 0, "hold scatter.*makes references"),
        (pure, axis > 3600, "needs a window of 300"),
    ]:
        np.savez("given.npz", wavenumbers=axis[part], spectra=spectra[:, part])
        arguments = ["data=pure", "data.files=given.npz", "data.units=absorbance", "output=m.safetensors"]
        assert re.search(message, cli("train", *arguments, *QUICK_KEYS, code=1).err)
    assert not Path("m.safetensors").exists()


def test_python_and_the_command_line_have_the_same_defaults():
    data = yaml.safe_load((ROOT / "conf/data/pure.yaml").read_text("utf-8"))
    assert data["validation_share"] == own_sample.VALIDATION_SHARE
    assert data["general_share"] == Own.general
    assert (data["objects"], data["validation_size"]) == (Own.objects, Own.validation_size)
