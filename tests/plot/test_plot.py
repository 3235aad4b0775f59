import pickle
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import dask.array
import numpy as np
import pytest
import xarray as xr

import dsae
from dsae.plot.style import picture


@pytest.fixture(scope="module")
def image(cells):
    return xr.DataArray(cells.spectra, {"wavenumber": cells.wavenumbers}, ("y", "x", "wavenumber"))


@pytest.fixture(scope="module")
def result(image, general):
    return dsae.correct(image, general)


def curves(axes):
    """The spectra, without the lines that draw a broken axis."""
    return [line.get_xydata().T for line in axes.lines if len(line.get_xdata()) > 2]


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_a_bare_import_reaches_the_figures_without_pyplot():
    code = (
        "import sys, dsae; dsae.analysis.band_map; figure = dsae.plot.spectra([1, 3, 2], [1000, 1004, 1008]);"
        "assert figure._repr_png_().startswith(b'\\x89PNG') and 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_mean_leaves_out_the_background_of_every_form_of_result(image, result, general):
    ok = result["status"].values == 0
    assert 0 < ok.sum() < ok.size / 2
    dsae.write(result, "clean.zarr")
    lazy = dsae.correct(image.chunk(y=7), general)
    for data in (result, dsae.read("clean.zarr"), lazy, result.isel(wavenumber=slice(None, None, -1))):
        (axes,) = dsae.plot.spectra(data).axes
        np.testing.assert_allclose(curves(axes)[0][1], result["spectra"].values[ok].mean(0), atol=2e-3)
        assert f"n = {ok.sum()}" in legend(axes)
        assert (axes.get_xlim(), axes.get_xlabel()) == ((3800, 1000), "Wavenumber (cm⁻¹)")


def test_one_whole_spectrum_does_not_hide_those_with_a_gap(axis, scattered, general):
    rows = scattered[:12].copy()
    rows[1:, (axis > 1900) & (axis < 2700)] = np.nan
    image = xr.DataArray(rows, {"wavenumber": axis}, ("spectrum", "wavenumber"))
    result = dsae.correct(image, general)
    assert (result["status"] == dsae.Status.OK).all()
    assert "(n = 12)" in dsae.plot.compare(image, result).axes[-1].get_title("left")


def test_a_raw_image_loses_its_blanks(image, cells):
    ((_, mean),) = curves(dsae.plot.spectra(image).axes[0])
    np.testing.assert_allclose(mean, cells.spectra[cells.region > 0].mean(0), atol=0.005)
    shown = dsae.plot.maps(image).axes[0].images[0].get_array()
    assert (shown.mask == (cells.region == 0)).mean() > 0.97


@pytest.mark.parametrize("as_nan", [False, True])
def test_a_second_derivative_has_its_closed_form_and_leaves_a_gap(as_nan):
    axis = np.arange(1800.0, 999.0, -2.0)
    cut = (axis > 1300) & (axis < 1500)
    band = np.exp(-(((axis - 1650) / 30) ** 2) / 2) + 1e-3 * axis
    arguments = (np.where(cut, np.nan, band), axis) if as_nan else (band[~cut], axis[~cut])
    ((x, y),) = curves(dsae.plot.spectra(*arguments, derivative=2).axes[0])
    assert np.nanmin(y) == pytest.approx(-1 / 30**2, rel=0.03)
    assert x[np.nanargmin(y)] == 1650
    assert np.isnan(y[np.flatnonzero(x == 1300)[0] + 1])
    assert np.nanmax(abs(y[x < 1520])) < 1e-5


def test_only_the_chosen_ranges_are_drawn_and_set_the_height(result):
    figure = dsae.plot.spectra(result, limits=[(3000, 2800), (1000, 1300)], spread=False)
    (axes,) = pickle.loads(pickle.dumps(figure)).axes
    ((x, y),) = curves(axes)
    np.testing.assert_array_equal(np.isfinite(y), (x <= 1300) | ((x >= 2800) & (x <= 3000)))
    assert axes.get_ylim()[1] < 1.1 * np.nanmax(y)
    left, after, before, right = axes.transData.transform([(at, 0) for at in (3000, 2800, 1300, 1000)])[:, 0]
    assert left < after < before < right
    assert (after - left) / (right - before) == pytest.approx(2 / 3)
    assert before - after < (after - left) / 2


@pytest.mark.parametrize("postprocess", [[], ["normalise"], [{"name": "savgol", "derivative": 1}]])
def test_the_overlay_is_on_one_scale_whatever_the_steps(image, axis, postprocess):
    # EMSC takes a parabola away, so the second derivatives must agree.
    raw, corrected, overlay = dsae.plot.compare(
        image, dsae.correct(image, dsae.EMSC("protein", axis), [], postprocess)
    ).axes
    (_, before), (_, after) = curves(overlay)
    np.testing.assert_allclose(before, after, atol=0.01 * np.nanmax(abs(after)))
    assert np.isfinite(after).sum() > 250
    assert len(curves(raw)) == len(curves(corrected)) == 5
    assert (corrected.get_ylabel() == "Absorbance") == ("savgol" not in str(postprocess))


@pytest.mark.parametrize("origin", ["upper", "lower"])
def test_maps_hold_the_bands_of_the_trusted_pixels(result, origin):
    figure = dsae.plot.maps(result.assign_attrs(origin=origin).chunk(y=7), {"CH": (2800, 3000)}, use_scale=True)
    assert [axes.get_title("left") for axes in figure.axes] == ["CH\n2800-3000 cm⁻¹", "Scale", "Trust", "Status"]
    amount = (result["spectra"].sel(wavenumber=slice(2800, 3000)).mean("wavenumber") * result["scale"]).values
    shown = figure.axes[0].images[0].get_array().filled(np.nan)
    np.testing.assert_allclose(shown, np.where(result["status"] == 0, amount, np.nan), rtol=1e-5)
    assert figure.axes[0].yaxis_inverted() == (origin == "upper")


def test_a_list_gets_a_plot_of_scores(axis, scattered, general):
    from sklearn.decomposition import PCA

    listed = dsae.correct(xr.DataArray(scattered, {"wavenumber": axis}, ("spectrum", "wavenumber")), general)
    axes = dsae.plot.maps(listed).axes[0]
    scores = PCA(2, svd_solver="full").fit_transform(listed["spectra"].values[listed["status"] == 0])
    assert not axes.images
    np.testing.assert_allclose(abs(axes.collections[0].get_offsets()), abs(scores), atol=1e-3)


def test_a_large_lazy_image_is_never_held_whole(axis, scattered):
    tile = dask.array.from_array(np.resize(scattered, (15, 100, len(axis))))
    image = xr.DataArray(dask.array.concatenate([tile] * 12), {"wavenumber": axis}, ("y", "x", "wavenumber"))
    tracemalloc.start()
    with dask.config.set(scheduler="synchronous"):
        dsae.plot.maps(image)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < image.nbytes / 2
    assert "n = 4,096, sampled" in legend(dsae.plot.spectra(image).axes[0])


def test_names_stay_text_and_threads_draw_alike(result):
    names = [r"$\frac{$", "_first $x$", "<b>&\x00"]

    def drawn(_):
        figures = dsae.plot.spectra(dict.fromkeys(names, result)), dsae.plot.maps(result, {names[1]: (1600, 1700)}, [])
        return [picture(figure, "svg") for figure in figures]

    with ThreadPoolExecutor(2) as pool:
        one, other = pool.map(drawn, range(2))
    assert one == other
    in_spectra, in_maps = ("".join(ElementTree.fromstring(svg).itertext()) for svg in one)
    assert all(name.rstrip("\x00") in in_spectra for name in names)
    assert names[1] in in_maps


def test_bad_input_gets_a_clear_error(image, result):
    plot = dsae.plot
    for draw, message in [
        (lambda: plot.spectra(image.values), "without wavenumbers"),
        (lambda: plot.spectra({}), "nothing to draw"),
        (lambda: plot.spectra(result.assign(status=result["status"] * 0 + 1)), "background or invalid"),
        (lambda: plot.spectra(result, limits=(100, 200)), "within 1000-3800"),
        (lambda: plot.spectra(result, limits=(1000, 1200, 1400)), "is not a range"),
        (lambda: plot.spectra(result, derivative=3), "0, 1 or 2"),
        (lambda: plot.compare(image[:5], result), "its own correction"),
        (lambda: plot.compare(result, image), "in that order"),
        (lambda: plot.maps(result, {"far": (400, 500)}), "choose one that was measured"),
        (lambda: plot.maps(result, show=["depth"]), "no map named 'depth'"),
        (lambda: plot.maps(image, use_scale=True), "have none"),
    ]:
        with pytest.raises(dsae.InputError, match=message):
            draw()
