"""The optics network: what it cannot do whatever its weights, and what the shipped one does on any window."""

import warnings

import numpy as np
import pytest
import torch
from conftest import RELEASED
from scipy.ndimage import gaussian_filter1d

import dsae
from dsae import DSAE, Status
from dsae.analysis import shape_error
from dsae.model.filters import optics_grid
from dsae.model.model_file import Model
from dsae.model.networks.build import new_network
from dsae.physics.bands import carbon_dioxide, gaussians, water_vapour
from dsae.physics.kramers_kronig import kramers_kronig
from dsae.preprocess import Atmosphere
from dsae.simulate import Simulator
from dsae.spectra.axis import within

FINE_AXIS = np.arange(900.0, 3900.0, 2.0)
WINDOWS = {
    "calcium fluoride": [(1050, 3800)],
    "short laser": [(1000, 1750)],
    "amides": [(1480, 1780)],
    "wax cut": [(1000, 1350), (1490, 2800), (3000, 3800)],
    "two lasers": [(1000, 1200), (1500, 1750)],
    "glass": [(2500, 3800)],
    "C-H": [(2780, 3080)],
}


def inside(axis, ranges):
    return np.any([within(axis, limits) for limits in ranges], axis=0)


def with_random_weights(seed, spread):
    torch.manual_seed(seed)
    grid, architecture = optics_grid(880, 4000), {"name": "optics", "width": 32, "depth": 1}
    weights = new_network(architecture, grid).state_dict()
    tensors = {name: (spread * torch.randn_like(values)).numpy() for name, values in weights.items()}
    # The heads find material, so that no result is zeroed.
    tensors["heads.2.weight"] *= 0
    tensors["heads.2.bias"][:] = 0, -3, -20, -20, -20
    return DSAE._from_model(Model(architecture, grid, (880.0, 4000.0), {"rms": 0.3}, tensors), precision="float32")


def sharpness(spectra):
    """The depth of the second derivative, which is 1 for a band of height 1 that is 20 cm⁻¹ wide."""
    band = gaussians(FINE_AXIS, np.array([1500.0]), 20)[0]
    return abs(np.diff(spectra, 2)) / abs(np.diff(band, 2)).max()


@pytest.mark.parametrize("spread", [0.1, 1, 10])
@pytest.mark.parametrize("seed", range(3))
def test_no_weights_can_draw_a_band_where_none_was_measured(seed, spread):
    raw = 0.3 + 1e-4 * FINE_AXIS + np.array([[1, 0.5], [0.2, 1]]) @ gaussians(FINE_AXIS, np.array([1080, 2920]), 20)
    corrected = with_random_weights(seed, spread).transform(raw, FINE_AXIS)
    corrected /= abs(corrected).max(1, keepdims=True)
    without_bands = within(FINE_AXIS[1:-1], (1450, 2200))
    # A spline with a knot every 64 cm⁻¹ can bend a sixth as sharply as that band at the very most.
    assert sharpness(corrected)[:, without_bands].max() < 0.16


@pytest.mark.parametrize("spread", [0.1, 1, 10])
def test_any_weights_pass_a_weak_band_as_they_pass_a_strong_one(spread, pairs):
    model = with_random_weights(0, spread).model_
    network = new_network(model.architecture, model.axis)
    network.load_state_dict({name: torch.tensor(values) for name, values in model.tensors.items()})
    raw = torch.tensor(Simulator(model.axis, 1).pairs(8).raw)
    band = torch.tensor(gaussians(model.axis, np.array([2100.0]), 20), dtype=torch.float32)
    with torch.no_grad():
        curves = network.estimate(network.split(raw), torch.ones_like(raw))[0]
        plain, weak, strong = (network.corrected(curves, network.split(raw + height * band)) for height in (0, 0.01, 1))
    assert shape_error((weak - plain).numpy(), (strong - plain).numpy()).max() < 0.01
    np.testing.assert_allclose((weak - plain).norm(dim=1) / (strong - plain).norm(dim=1), 0.01, rtol=0.01)


@pytest.mark.parametrize("centre", [1155, 1740, 2100, 2230, 3010])
def test_a_weak_band_keeps_its_height_in_a_noisy_spectrum(general, centre):
    pure, band = dsae.reference_spectrum("mammalian", FINE_AXIS), gaussians(FINE_AXIS, np.array([centre]), 20)[0]
    noise = np.random.default_rng(0).normal(0, 0.02, (64, len(FINE_AXIS)))
    plain, changed = (general.transform(pure + noise + h * band, FINE_AXIS).mean(0) for h in (0, 0.02))
    seen, added = (np.diff(x, 2) for x in ((changed - plain) * (pure @ pure) / (plain @ pure), 0.02 * band))
    assert seen @ added / (added @ added) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("engine", ["auto", "torch"])
@pytest.mark.parametrize("step", [0.5, 2, 6])
def test_noise_passes_through_and_trust_counts_it(step, engine):
    model, axis = DSAE.pretrained(engine=engine), np.arange(900.0, 3900.0, step)
    pure = dsae.reference_spectrum("mammalian", axis)
    noise = np.random.default_rng(0).normal(0, 0.03, (16, len(axis)))
    corrected, details = model.transform(pure + noise, axis, details=True)
    left = np.diff(corrected * details.scale[:, None] - pure, 2).std() / np.diff(noise, 2).std()
    assert left == pytest.approx(1, abs=0.12)
    claimed = 0.2 * np.sqrt(1 / details.trust - 1)
    assert np.median(shape_error(corrected, pure) / claimed) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("amount", [-0.5, 1])
def test_carbon_dioxide_is_removed(general, amount):
    pure = dsae.reference_spectrum("mammalian", FINE_AXIS)
    plain, with_gas = general.transform([pure, pure + amount * carbon_dioxide(FINE_AXIS)], FINE_AXIS)
    # The band of ¹³CO₂ at 2265 cm⁻¹, a fiftieth as high, lies too near those of nitriles to be cut out.
    assert abs(with_gas - plain).max() < 0.03


@pytest.mark.parametrize(("step", "resolution"), [(1, 2.3), (2, 4.6), (4, 9)])
@pytest.mark.parametrize("amount", [-0.04, 0.04])
def test_vapour_comes_through_with_a_note_that_names_the_step(general, amount, step, resolution):
    axis = np.arange(900.0, 3900.0, step)
    pure = dsae.reference_spectrum("mammalian", axis)
    dry = pure + np.random.default_rng(0).normal(0, 0.002, (8, len(axis)))
    humid = dry + amount * water_vapour(axis, resolution)
    with pytest.warns(dsae.InputWarning, match=r"water vapour.*Atmosphere"):
        corrected = general.transform(humid, axis)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        lines = np.diff(corrected - general.transform(dry, axis), 2).mean(0)
        general.transform(Atmosphere(axis).transform(humid), axis)
    assert np.corrcoef(lines, np.diff(humid - dry, 2)[0])[0, 1] > 0.98


@pytest.mark.parametrize("name", WINDOWS)
def test_any_window_is_corrected_and_trust_tells_its_error(general, axis, pairs, name):
    kept = inside(axis, WINDOWS[name])
    corrected, details = general.transform(pairs.raw[:, kept], axis[kept], details=True)
    error = shape_error(corrected, pairs.pure[:, kept])
    assert np.median(error) < min(0.17, 0.6 * np.median(shape_error(pairs.raw[:, kept], pairs.pure[:, kept])))
    claimed = 0.2 * np.sqrt(1 / details.trust.clip(1e-6) - 1)
    assert 0.6 < np.median(error / claimed) < 1.25


@pytest.mark.parametrize("name", WINDOWS)
def test_noise_alone_is_background_on_any_window(general, axis, name):
    kept = inside(axis, WINDOWS[name])
    noise = np.random.default_rng(0).normal(0.01, 0.003, (2000, kept.sum()))
    status = general.transform(noise, axis[kept], details=True)[1].status
    assert (status == Status.BACKGROUND).mean() > 0.85
    assert (status != Status.OK).all()


def test_trust_falls_as_information_does(general, axis, pairs):
    def trust(*limits):
        kept = within(axis, limits)
        return np.median(general.transform(pairs.raw[:, kept], axis[kept], details=True)[1].trust)

    assert trust(1000, 3800) > trust(1000, 1400) > trust(1850, 2250)
    assert trust(1850, 2250) < 0.3


@pytest.mark.parametrize(
    ("ranges", "normalised"),
    [
        ([(900, 3900)], (1020, 1780)),
        ([(1450, 3900)], (1450, 1780)),
        ([(1000, 1350), (1490, 3900)], (1020, 1780)),
        ([(2500, 3900)], (2500, 3900)),
        ([(1700, 1800), (2800, 3500)], (0, 4000)),
    ],
)
def test_the_normalisation_is_the_stated_one(general, ranges, normalised):
    grid = general.model_.axis
    axis = grid[inside(grid, ranges)]
    corrected = general.transform(dsae.reference_spectrum("mammalian", axis), axis)
    rms = np.sqrt(np.mean(corrected[within(axis, normalised)] ** 2))
    assert rms == pytest.approx(general.model_.normalisation["rms"], rel=0.01)


@pytest.mark.parametrize(
    ("ranges", "message"),
    [([(1500, 1750)], "cover 1500-1748:"), ([(1000, 1050), (1600, 1660)], "only 108 cm-1 between their gaps")],
)
def test_too_narrow_a_window_is_refused(general, axis, scattered, ranges, message):
    kept = inside(axis, ranges)
    with pytest.raises(dsae.InputError, match=f"a window of 300 cm-1.*{message}"):
        general.transform(scattered[:, kept], axis[kept])


def test_explain_accounts_for_the_spectra_in_any_shape_and_order(general, axis, cells):
    spectra = np.pad(cells.spectra, ((0, 0), (0, 0), (0, 1)), "edge")[..., ::-1].copy()
    wavenumbers = np.append(axis, 4200)[::-1]
    spectra[0, 0] = np.nan
    with pytest.warns(dsae.InputWarning, match="outside the model"):
        optics = general.explain(spectra, wavenumbers)
    with pytest.warns(dsae.InputWarning, match="outside the model"):
        corrected, details = general.transform(spectra, wavenumbers, details=True)
    corrected[details.status == Status.BACKGROUND, 1:] = 0
    for part in (optics.baseline, optics.gain, optics.dispersion):
        np.testing.assert_array_equal(np.isnan(part), np.isnan(corrected))
    rebuilt = optics.baseline + optics.gain * corrected * details.scale[..., None] + optics.dispersion
    np.testing.assert_allclose(rebuilt[1:, :, 1:], spectra[1:, :, 1:], atol=1e-5)
    assert not optics.gain[details.status == Status.BACKGROUND, 1:].any()


def test_explain_finds_the_baseline_gain_and_dispersion_that_were_applied(general):
    pure = dsae.reference_spectrum("mammalian", FINE_AXIS)
    baseline = 0.2 + 0.1 * np.sin(FINE_AXIS / 700)
    clear, skewed = 0.5 * pure + baseline, 0.5 * pure + baseline + 0.1 * kramers_kronig(pure, FINE_AXIS)
    optics = general.explain(np.array([clear, skewed]), FINE_AXIS)
    bands = within(FINE_AXIS, (1400, 1800))
    assert np.median(abs(optics.baseline[0] - baseline)) < 0.01
    assert abs(optics.gain[0, bands] - 1).max() < 0.15
    assert sharpness(optics.baseline).max() < 0.01

    def narrow(values):
        return (values - gaussian_filter1d(values, 15))[bands]

    assert np.corrcoef(narrow(optics.dispersion[1]), narrow(skewed - clear))[0, 1] > 0.9


def test_a_network_that_draws_its_result_has_nothing_to_explain(axis, scattered):
    with pytest.raises(dsae.InputError, match="no optics to show"):
        DSAE.load(RELEASED / "1.1.0/model.safetensors").explain(scattered, axis)
