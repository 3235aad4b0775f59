"""The statuses of spectra with spikes, steps, saturation, padding, gaps or unknown bands."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from conftest import BRIEF

import dsae
from dsae import DSAE, Status
from dsae.model.engines import CompiledEngine
from dsae.physics.bands import gaussians
from dsae.spectra.axis import within
from dsae.spectra.flaws import Flaws, Outline

CORRECTORS = {
    "general": lambda axis: DSAE.pretrained(wavenumbers=axis),
    "torch": lambda axis: DSAE.pretrained(wavenumbers=axis, engine="torch"),
    "emsc": lambda axis: dsae.EMSC("mammalian", axis),
}


@pytest.fixture(params=CORRECTORS)
def corrector(request, axis):
    return CORRECTORS[request.param](axis)


@pytest.fixture
def raw(scattered):
    return scattered[:12].copy()


def statuses(corrector, spectra):
    return corrector.transform(spectra, details=True)[1].status


@pytest.mark.parametrize("height", [0.3, -1, 1e4])
@pytest.mark.parametrize("channels", [[0], [164], [481, 482], [300, 301, 302], [338], [-1]])
def test_a_spike_anywhere_is_counted_and_not_ok(corrector, raw, channels, height):
    before = statuses(corrector, raw)
    raw[:4, channels] += height
    with pytest.warns(dsae.InputWarning, match=r"spike \(4 of these 12\)"):
        after = statuses(corrector, raw)
    assert np.isin(after[:4], [Status.UNFAMILIAR, Status.NOT_CONVERGED]).all()
    np.testing.assert_array_equal(after[4:], before[4:])


def test_a_spike_beside_a_gap_is_found_and_the_gap_is_no_spike(axis, raw):
    kept = ~within(axis, (1600, 2800))
    raw = raw[:, kept]
    raw[0, np.searchsorted(axis[kept], 2800)] += 1
    assert Flaws.find(raw, axis[kept], Outline.measure(raw, axis[kept])).spiked.tolist() == [True] + [False] * 11


@pytest.mark.parametrize("step", [1, 2, 4])
def test_narrow_bands_and_noise_are_no_spikes(step):
    axis = np.arange(1000.0, 3800.0, step)
    rng = np.random.default_rng(0)
    bands = gaussians(axis, rng.uniform(1100, 3700, 200), 2.4 * step)
    noise = rng.normal(0, np.exp((1000 - axis) / 100) + 0.1, bands.shape)
    rows = np.vstack([bands + rng.normal(0, 1e-3, bands.shape), noise])
    assert not Flaws.find(rows, axis, Outline.measure(rows, axis)).spiked.any()


def stepped(rows, axis):
    return Flaws.find(rows, axis, Outline.measure(rows, axis)).stepped


def test_steps_are_counted_and_not_ok(corrector, axis):
    rows = 0.5 * dsae.reference_spectrum("mammalian", axis) + np.random.default_rng(0).normal(0, 1e-3, (4, len(axis)))
    rows[0, axis > 1210] += 0.04
    rows[1, axis > 2000] -= 0.03
    rows[2, axis > 3350] *= 1.2
    with pytest.warns(dsae.InputWarning, match=r"step \(3 of these 4\)"):
        assert statuses(corrector, rows).tolist() == [Status.UNFAMILIAR] * 3 + [Status.OK]


@pytest.mark.parametrize(
    ("height", "noise", "width"), [(0.02, 3e-4, 1), (-0.04, 1e-3, 1), (0.08, 3e-3, 1), (0.08, 1e-3, 2)]
)
def test_a_step_is_found_wherever_lasers_join(height, noise, width):
    axis = np.arange(950.0, 1800.0, 2)
    channels = np.arange(len(axis))
    joins = channels[10:-10, None]
    smooth = 0.5 * dsae.reference_spectrum("mammalian", axis)
    smooth = smooth + np.random.default_rng(0).normal(0, noise, (len(joins), len(axis)))
    assert stepped(smooth + height * ((channels - joins) / width).clip(0, 1), axis).mean() > 0.97
    assert not stepped(smooth, axis).any()


def test_a_gap_or_an_uneven_axis_is_no_step():
    axis = np.r_[1000:1300:2.0, 1500:1632:2.0, 1636:1800:2.0]
    assert not stepped(dsae.reference_spectrum("mammalian", axis)[None], axis).any()


def test_no_measured_spectrum_has_a_step(data):
    files = [path for path in (data / "measured").rglob("*") if path.is_file()]
    assert len(files) >= 15
    for path in files:
        image = dsae.read(path).sortby("wavenumber")
        assert not stepped(image.values.reshape(-1, image.shape[-1]), image["wavenumber"].values).any(), path.name


@pytest.mark.parametrize("channels", [20, 34, 701])
def test_the_kernel_outlines_spectra_as_numpy_does(general, axis, pairs, channels):
    kept = np.delete(np.arange(channels), slice(channels // 2, channels // 2 + channels // 6))
    rows = np.ascontiguousarray(pairs.raw[:45, kept])
    report = CompiledEngine(general.model_, "auto").on_axis(axis[kept], False)(rows, np.empty_like(rows))
    np.testing.assert_allclose(report.outline, Outline.measure(rows, axis[kept]), atol=1e-5)


@pytest.mark.parametrize("how", ["noise", "clipped", "stored as 30"])
def test_saturated_spectra_are_counted_and_neither_ok_nor_background(corrector, axis, raw, how):
    thick = 3.6 * dsae.reference_spectrum("mammalian", axis)
    light = 10**-thick + np.random.default_rng(0).normal(0, 5e-4, (3, len(axis)))
    raw[:3] = {
        "noise": -np.log10(light.clip(1e-6)),
        "clipped": thick.clip(max=2),
        "stored as 30": np.where(thick > 2.8, 30, thick),
    }[how]
    with pytest.warns(dsae.InputWarning, match=r"saturated \(3 of these 12\)"):
        status = statuses(corrector, raw)
    assert not np.isin(status[:3], [Status.OK, Status.BACKGROUND]).any()


@pytest.mark.parametrize("limits", [(2744, 3800), (1000, 1200), (1400, 1560)])
@pytest.mark.parametrize("name", ["general", "emsc"])
def test_zeros_that_fill_up_a_spectrum_are_its_gap(axis, raw, name, limits):
    raw += 0.05
    kept = ~within(axis, limits)
    expected = CORRECTORS[name](axis[kept]).transform(raw[1::3, kept])
    raw[1::3, ~kept] = 0
    corrected, details = CORRECTORS[name](axis).transform(raw, details=True)
    np.testing.assert_allclose(corrected[1::3, kept], expected, atol=1e-5)
    assert np.isnan(corrected[1::3, ~kept]).all()
    assert (details.status != Status.INVALID).all()


@pytest.mark.parametrize("filling", [np.nan, np.inf, 0])
@pytest.mark.parametrize("limits", [(2280, 2400), (1800, 2800), (3500, 3800)])
@pytest.mark.parametrize("name", CORRECTORS)
def test_channels_that_no_spectrum_has_are_a_gap(axis, raw, name, limits, filling):
    raw += 0.05
    kept = ~within(axis, limits)
    expected = CORRECTORS[name](axis[kept]).transform(raw[:, kept])
    raw[:, ~kept] = filling
    raw[0] = np.nan
    corrected, details = CORRECTORS[name](axis[::-1]).transform(raw[:, ::-1], details=True)
    np.testing.assert_allclose(corrected[1:, ::-1][:, kept], expected[1:], atol=1e-5)
    assert np.isnan(corrected[:, ::-1][:, ~kept]).all()
    assert (details.status == Status.INVALID).tolist() == [True] + [False] * 11


@pytest.mark.usefixtures("small_pools")
def test_a_file_with_such_a_gap_goes_through_every_command(cli, axis, cells):
    np.savez("gap.npz", wavenumbers=axis, spectra=np.where(within(axis, (2280, 2400)), np.nan, cells.spectra))
    cli("predict", "input=gap.npz", "output=clean.npz", "report=clean.html")
    cli("predict", "input=gap.npz", "output=mie.npz", "method=me_emsc", "reference=auto", "method.max_iter=2")
    cli("analyze", "input=clean.npz", "output=analysis", "clusters=2")
    cli("evaluate", "input=gap.npz", "correctors=[general]", "teacher=emsc", "reference=mammalian")
    cli("train", "data=measured", "method=crmiesc", "data.files=gap.npz", "output=m.safetensors", *BRIEF)
    Path("groups.csv").write_text("file,group\nclean.npz,a\nmie.npz,b\n")
    cli("analyze", "input=[clean.npz,mie.npz]", "groups=groups.csv", "output=study")
    for name in ("clean", "mie"):
        assert (np.load(f"{name}.npz")["status"][cells.region > 0] != Status.INVALID).all()


@pytest.mark.parametrize(
    ("name", "expected", "note"),
    [
        ("spike_2925.npz", {Status.UNFAMILIAR: 25}, "spike (25 of these 25)"),
        ("saturated.npz", {Status.UNFAMILIAR: 25}, "saturated (25 of these 25)"),
        ("zero_tail.npz", {Status.INVALID: 0, Status.BACKGROUND: 0}, ""),
        ("v1.2/laser_steps.csv", {Status.OK: 1, Status.UNFAMILIAR: 1}, "step (1 of these 2)"),
        ("soil_like.csv", {Status.UNFAMILIAR: 6}, ""),
        ("nan_co2.npz", {Status.INVALID: 0, Status.BACKGROUND: 0}, ""),
    ],
)
def test_the_public_cases(cli, data, name, expected, note):
    assert note in cli("predict", f"input={data / 'faults' / name}", "output=out.npz").err
    status = np.load("out.npz")["status"]
    assert {kind: (status == kind).sum() for kind in expected} == expected


@pytest.mark.parametrize("name", ["general", "transflection"])
def test_whatever_has_strong_bands_is_never_background(axis, name):
    rng = np.random.default_rng(0)
    bands = gaussians(axis, rng.uniform(1100, 2200, 600), rng.uniform(20, 200, 600)).reshape(200, 3, -1)
    rows = (rng.choice([-1, 1], (200, 3, 1)) * bands).sum(1) + rng.normal(0, 0.003, (200, len(axis)))
    assert (statuses(DSAE.pretrained(name, wavenumbers=axis), rows) != Status.BACKGROUND).all()


@pytest.mark.parametrize("cut", [(1800, 2800), (2250, 2420), (1350, 1490)])
def test_cells_with_a_region_cut_out_are_not_taken_for_transflection(general, data, cut):
    files = sorted(data.glob("measured/cells/*.dat"))
    assert files
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        for image in map(dsae.read, files):
            dsae.correct(image.isel(wavenumber=~within(image["wavenumber"].values, cut)), general)
    assert not [warning for warning in said if "transflection" in str(warning.message)]


def test_an_axis_that_ends_within_a_step_of_the_range_is_corrected_to_its_end(general):
    axis = np.linspace(879.1, 4000.24, 1619)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        corrected = general.transform(dsae.reference_spectrum("mammalian", axis), axis)
    assert np.isfinite(corrected).all()
