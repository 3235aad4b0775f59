"""How the units of a file are decided, and what is refused."""

import contextlib
import warnings
from pathlib import Path

import h5py
import imitations
import makers
import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import uniform_filter1d

import dsae
from dsae.io.units.decision import check_correctable

pytestmark = pytest.mark.filterwarnings("ignore::dsae.InputWarning")


@pytest.fixture
def absorbance(axis):
    return 0.05 + 0.6 * np.array([dsae.reference_spectrum(name, axis) for name in ("protein", "fungi")])


def read_table(heading, axis, rows, **options):
    np.savetxt(
        "table.csv", np.column_stack([axis, rows.T]), delimiter=",", header=heading, comments="", encoding="utf8"
    )
    return dsae.read("table.csv", **options)


def read_labelled(label, axis, rows, **options):
    with h5py.File("labelled.h5", "w") as file:
        file["wavenumbers"] = axis
        file.create_dataset("spectra", data=rows).attrs["units"] = label
    return dsae.read("labelled.h5", **options)


@pytest.mark.parametrize(
    "heading",
    [
        "wavenumber,1% T cells,5% T cells",
        "wavenumber,control,Transmittance",
        "wavenumber,Raman 1b,single beam trap",
        ",T,R",
        ",NM,100 nm beads",
        "Transmission spectra of cells\nwavenumber,a,b",
        "Sample: statin derivative\nwavenumber,a,b",
        "# Mode: Transmission, 10% R-848\nwavenumber,a,b",
    ],
)
def test_names_are_no_evidence(axis, absorbance, heading):
    image = read_table(heading, axis, absorbance)
    np.testing.assert_array_equal(image, absorbance)
    np.testing.assert_array_equal(image["wavenumber"], axis)
    assert image.attrs["units_reason"].startswith("judged by the values")


@pytest.mark.parametrize(
    "heading",
    ["cm-1,%T,%T", "cm-1,a (%T),b (%T)", "YUNITS,TRANSMITTANCE", "# y units: %T", "Transmittance spectra of cells"],
)
def test_a_unit_field_settles_what_the_values_cannot(axis, absorbance, heading):
    image = read_table(heading, axis, 100 * 10 ** -(absorbance + 1.2))
    np.testing.assert_allclose(image, absorbance + 1.2)
    assert image.attrs["stored_units"] == "percent_transmittance"
    assert image.attrs["units_reason"].startswith("the file's unit field")


@pytest.mark.parametrize(("label", "factor"), [("absorbance", 1), ("absorbance", 100), ("transmittance", None)])
def test_a_label_that_the_values_contradict_asks(axis, absorbance, label, factor):
    stored = absorbance if factor is None else factor * 10**-absorbance
    with pytest.raises(dsae.InputError, match=f"labelled {label}.*set units="):
        read_labelled(label, axis, stored)
    given = {None: "absorbance", 1: "transmittance", 100: "percent_transmittance"}[factor]
    image = read_labelled(label, axis, stored, units=given)
    np.testing.assert_allclose(image, absorbance)
    assert image.attrs["units_reason"] == f"given by units={given}"


@pytest.mark.parametrize("offset", [0.6, 1.0, 1.5])
def test_dark_transmittance_never_passes_as_absorbance(axis, scattered, offset):
    for row in scattered[::8]:
        light = 10 ** -(row[None] + offset)
        np.savez("dark.npz", wavenumbers=axis, spectra=light)
        with contextlib.suppress(dsae.InputError):
            np.testing.assert_allclose(dsae.read("dark.npz"), row[None] + offset, rtol=1e-5)
    with pytest.raises(dsae.InputError, match="labelled absorbance"):
        read_labelled("absorbance", axis, 10 ** -(scattered + offset))


@pytest.mark.parametrize("level", [0.3, 0.5, 0.95])
def test_a_level_that_either_quantity_may_have_asks(axis, level):
    blanks = np.random.default_rng(0).normal(level, 1e-3, (30, len(axis)))
    with pytest.raises(dsae.InputError, match="does not say its units"):
        read_table("", axis, blanks)


def test_absorbance_on_weak_evidence_is_taken_with_a_warning(axis, absorbance):
    blanks = np.random.default_rng(0).normal(0.05, 1e-3, (30, len(axis)))
    with pytest.warns(dsae.InputWarning, match="probably absorbance"):
        np.testing.assert_array_equal(read_table("", axis, blanks), blanks)
    with warnings.catch_warnings(action="error"):
        read_table("", axis, absorbance)


def test_a_dark_transmittance_labelled_absorbance_is_taken_with_a_warning(axis, absorbance):
    light = 10 ** -(0.2 * absorbance[:1] + 2)
    light += np.random.default_rng(0).normal(0, 1e-3, light.shape)
    with pytest.warns(dsae.InputWarning, match="values lean towards transmittance"):
        np.testing.assert_array_equal(read_labelled("absorbance", axis, light), light)
    with warnings.catch_warnings(action="error"):
        read_labelled("absorbance", axis, -np.log10(light))


def test_scatter_that_turns_the_bands_over_is_still_absorbance(data):
    with warnings.catch_warnings(action="error"):
        assert dsae.read(data / "truth/beads.npz").attrs["stored_units"] == "absorbance"


def test_columns_of_different_quantities_are_refused(axis, absorbance):
    with pytest.raises(dsae.InputError, match="a mix of absorbance and transmittance"):
        read_table("wavenumber,Absorbance,Transmittance", axis, absorbance)


@pytest.mark.parametrize("filler", [np.nan, 0, -9999, 1e36])
def test_masked_pixels_of_a_streamed_image_do_not_vote(axis, absorbance, monkeypatch, filler):
    monkeypatch.setattr("dsae.io.image.CHUNK_BYTES", 1)
    cube = np.full((30, 11, len(axis)), filler, np.float32)
    cube[17, 3:5] = 100 * 10**-absorbance
    makers.envi("masked", cube, axis)
    image = dsae.read("masked.hdr").values
    np.testing.assert_allclose(image[17, 3:5], absorbance, atol=1e-6)
    assert np.isnan(image[0]).all()


def test_blank_pixels_do_not_outvote_the_sample(axis, absorbance):
    blanks = np.random.default_rng(0).normal(0, 1e-4, (60, len(axis)))
    np.savez("t.npz", wavenumbers=axis, spectra=np.vstack([blanks, 10**-absorbance]))
    np.testing.assert_allclose(dsae.read("t.npz")[-2:], absorbance)


def test_a_result_keeps_the_decision(axis, absorbance):
    image = read_table("cm-1,%T,%T", axis, 100 * 10**-absorbance)
    dsae.write(image, "converted.h5")
    assert dsae.read("converted.h5").attrs["stored_units"] == "percent_transmittance"


def as_image(axis, rows):
    return xr.DataArray(rows, {"wavenumber": axis}, ("spectrum", "wavenumber"))


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("top", [1800, 3800])
def test_derivatives_are_refused_whatever_their_label(axis, scattered, order, top):
    rows = np.diff(scattered, order)[:, axis[order:] <= top]
    axis = axis[order:][: rows.shape[1]]
    with pytest.raises(dsae.InputError, match="derivative"):
        read_labelled("absorbance", axis, rows)
    with pytest.raises(dsae.InputError, match="derivative"):
        check_correctable(as_image(axis, rows))


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("count", [1, 30])
def test_a_derivative_that_is_mostly_noise_is_refused(axis, absorbance, order, count):
    noisy = 0.05 * absorbance[0] + np.random.default_rng(0).normal(0, 0.02, (count, len(axis)))
    check_correctable(as_image(axis, noisy))
    with pytest.raises(dsae.InputError, match="derivative"):
        read_table("", axis[order:], np.diff(noisy, order))


@pytest.mark.parametrize("smoothing", [1, 2, 4])
def test_no_blank_pixel_is_a_derivative(axis, smoothing):
    noise = uniform_filter1d(np.random.default_rng(0).normal(0, 1e-3, (60, len(axis))), smoothing)
    for rows in (noise, *noise[:, None]):
        check_correctable(as_image(axis, rows))


def test_noise_and_centred_spectra_are_no_derivatives(axis, absorbance):
    noise = np.random.default_rng(0).normal(0, 1e-3, (20, len(axis)))
    for rows in (noise, absorbance - absorbance.mean(1, keepdims=True)):
        np.testing.assert_array_equal(read_table("", axis, rows), rows)


def test_coarse_spectra_are_refused_and_cut_regions_are_not(axis, absorbance):
    with pytest.raises(dsae.InputError, match="too coarse"):
        check_correctable(as_image(axis[::10], absorbance[:, ::10]))
    kept = (axis < 1350) | ((axis > 1500) & (axis < 1800)) | (axis > 2800)
    assert read_table("", axis[kept][::4], absorbance[:, kept][:, ::4]).shape == (2, len(axis[kept][::4]))


@pytest.mark.parametrize("factor", [1, 150])
def test_an_unlabelled_single_beam_is_refused(data, factor):
    beam = dsae.read(data / "formats/peach_juice.0", "absorbance", variable="rf")
    with pytest.raises(dsae.InputError, match="as a single-beam spectrum does"):
        read_table("", beam["wavenumber"].values, factor * beam.values)


def test_an_unlabelled_interferogram_is_refused(axis):
    burst = np.cos((axis - 2000) / 3) * np.exp(-abs(axis - 2000) / 10)
    with pytest.raises(dsae.InputError, match="interferogram"):
        read_table("", axis, burst[None])


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path, rows, axis: imitations.spc(path, rows, axis, modifications=16), "derivative"),
        (lambda path, rows, axis: imitations.spc(path, rows, axis, y_type=1), "interferogram"),
        (lambda path, rows, axis: imitations.omnic(path, rows, axis, y_code=15), "single-beam"),
        (lambda path, rows, axis: imitations.omnic(path, rows, axis, x_code=32), "Raman"),
        (lambda path, rows, axis: imitations.opus(path, imitations.opus_block("a", rows, axis, 1)), "derivative"),
        (lambda path, rows, axis: imitations.opus(path, imitations.opus_block("km", rows, axis)), "Kubelka-Munk"),
        (lambda path, rows, axis: imitations.perkin_elmer_text(path, rows[0], axis, "EGY"), "single-beam"),
    ],
)
def test_what_a_format_calls_otherwise_is_refused_by_that_name(axis, absorbance, make, cause):
    make(Path("sample"), absorbance, axis)
    with pytest.raises(dsae.InputError, match=f"holds {cause} data"):
        dsae.read("sample")
