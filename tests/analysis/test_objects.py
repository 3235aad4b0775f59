"""Finding objects, their table with its errors, and the maps for a paper."""

import tracemalloc
from pathlib import Path

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from PIL import Image
from scipy.stats import spearmanr
from skimage.io import imsave

import dsae
from benchmarks.shape import object_misses
from dsae.analysis import band_measure, find_objects
from dsae.analysis.objects import Objects
from dsae.analysis.side_files import object_labels, objects_for_each
from dsae.simulate import replay
from dsae.simulate.microscope import solve_views

pytestmark = pytest.mark.filterwarnings("ignore::dsae.InputWarning")
QUICK = {"pca": 0, "clusters": 0}


def with_amounts(amount):
    maps = {"scale": (("y", "x"), amount), "status": (("y", "x"), (amount <= 0).astype(np.uint8))}
    return xr.DataArray(np.ones((*amount.shape, 2)), maps | {"wavenumber": [1000, 1004]}, ("y", "x", "wavenumber"))


def dome(row, column, radius, power=0.5):
    y, x = np.indices((40, 60))
    return (1 - ((y - row) ** 2 + (x - column) ** 2) / radius**2).clip(0) ** power


@pytest.mark.parametrize("power", [0.5, 0.01], ids=["round", "flat"])
def test_cells_that_touch_are_split(power):
    labels = find_objects(with_amounts(np.maximum(dome(20, 20, 8, power), 0.7 * dome(20, 35, 8, power))))
    assert labels.max() == 2
    assert (labels[20, 13:27] == labels[20, 20]).all()
    assert (labels[20, 30:42] == labels[20, 35]).all()


def test_a_hypha_that_swells_is_one_object_and_specks_and_halos_are_none():
    y, x = np.indices((40, 60))
    hypha = (1 - (y - 12 - 4 * np.sin(x / 9)) ** 2 / (3 + 0.4 * np.sin(x / 3)) ** 2).clip(0) ** 0.5
    amount = np.maximum(hypha, 0.05 * (abs(y - 12) < 11)) + 0.02 * dome(33, 45, 4)
    amount[32, 10] = 1
    labels = find_objects(with_amounts(amount))
    assert labels.max() == 1
    assert (labels[hypha > 0.3] == 1).all()
    assert not labels[hypha == 0].any()


def test_an_empty_image_has_no_object_and_a_full_one_has_one():
    assert not find_objects(with_amounts(np.zeros((9, 9)))).any()
    assert (find_objects(with_amounts(np.ones((9, 9)))) == 1).all()


@pytest.mark.all_replays
def test_the_errors_of_54_simulated_objects_cover_the_truth(data):
    table = object_misses()
    assert len(table) == len(table.groupby(["file", "material"])) == 54
    names = [column.removesuffix("_error") for column in table if column.endswith("_error")]
    covered = np.array([np.mean(abs(table[name]) <= 2 * table[f"{name}_error"]) for name in names])
    assert len(names) == 12
    assert covered.min() >= 0.88
    assert covered.mean() <= 0.99
    # A plain mean misses mostly by what the references get wrong, which is the same in all objects of one material.
    ranked = set(names) - {"amide_I", "phosphate", "phosphate/amide_I"}
    assert all(spearmanr(abs(table[name]), table[f"{name}_error"])[0] > 0.15 for name in ranked)


def test_the_shipped_detectors_are_those_of_the_solver():
    assert replay.DETECTORS_FILE.stat().st_size < 3e6
    shipped, solved = replay.shipped_detectors(mirror=False)["adherent"], solve_views("adherent", False, 0)
    np.testing.assert_allclose(shipped.responses[0], solved.responses[0], rtol=2e-3, atol=1e-3)


@pytest.fixture
def clean(cli, cells_file):
    cli("predict", "input=[cells.npz]", "output=clean/", "pixel_um=2")
    return dsae.read("clean/cells.npz")


def test_each_object_gets_a_row_a_spectrum_and_an_outline(cli, clean):
    said = cli("analyze", "input=clean/", "output=found", "objects=auto", "figures=[svg]", "report=r.html").out
    table, maps = pd.read_csv("found/objects.csv"), np.load("found/cells.maps.npz")
    assert f"Found {len(table)} objects" in said
    assert list(table)[:6] == ["file", "object", "row", "column", "pixels", "area_um2"]
    assert len(table) == maps["object"].max() > 1
    first = maps["object"] == 1
    np.testing.assert_allclose(table.loc[0, ["row", "column"]].astype(float), np.argwhere(first).mean(0), rtol=1e-6)
    assert table["area_um2"][0] == 4 * table["pixels"][0] == 4 * first.sum()

    counted = first & (clean["status"].values == 0)
    mean = np.average(clean.values[counted], axis=0, weights=clean["scale"].values[counted])
    np.testing.assert_allclose(dsae.read("found/object_spectra.csv")[0], mean, atol=1e-5)
    assert table["lipid/amide_I"][0] == pytest.approx(band_measure(mean, clean["wavenumber"], "lipid/amide_I"), 1e-3)
    assert 0 < table["lipid_error"][0] < np.nanmedian(maps["lipid_error"][first])
    np.testing.assert_array_equal(np.isnan(maps["lipid_error"]), np.isnan(maps["lipid"]))
    assert "10 µm" in Path("found/figure_maps.svg").read_text("utf-8")
    assert " ± " in Path("r.html").read_text("utf-8")


def test_noise_raises_the_error_of_a_pixel_and_averages_out_in_an_object(cells):
    errors = []
    for noise in (0, 0.01):
        spectra = cells.spectra + np.random.default_rng(0).normal(0, noise, cells.spectra.shape)
        image = xr.DataArray(spectra, {"wavenumber": cells.wavenumbers}, ("y", "x", "wavenumber"))
        found = dsae.analyze(dsae.correct(image), raw=image, objects="auto", **QUICK)
        errors.append((found.maps["1"]["lipid_error"].median().item(), found.objects["lipid_error"].median()))
    (quiet_pixel, _), (noisy_pixel, noisy_object) = errors
    assert noisy_pixel > 2 * quiet_pixel
    assert noisy_object < noisy_pixel / 3


@pytest.mark.parametrize("name", ["labels.npy", "labels.png", "labels/cells.csv"])
def test_a_file_of_labels_gives_the_objects(clean, cells, name):
    labels = np.where(cells.region == 2, 7, np.where(cells.region == 1, 3, 0)).astype(np.uint8)
    Path("labels").mkdir()
    np.save("labels.npy", labels)
    Image.fromarray(labels).save("labels.png")
    np.savetxt("labels/cells.csv", labels, "%d", ",")
    table = dsae.analyze("clean", objects=name.removesuffix("/cells.csv"), errors=False, **QUICK).objects
    assert table["object"].tolist() == [3, 7]
    assert table["pixels"].tolist() == [(labels == 3).sum(), (labels == 7).sum()]
    # The nucleus has the nucleic acid.
    assert table["nucleic_acid"][1] > 1.5 * table["nucleic_acid"][0]
    with pytest.raises(dsae.InputError, match="2 different labels: give it as objects="):
        dsae.analyze("clean", roi=name)


def two_cells():
    image = with_amounts(np.maximum(dome(10, 15, 7), dome(36, 45, 7)))
    return image, find_objects(image)


def save_grid(path, labels, separator, cell):
    Path(path).write_text("\r\n".join(separator.join(map(cell, row)) for row in labels), "utf-8-sig")


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("rgb.png", lambda path, labels: Image.fromarray(labels).convert("RGBA").save(path)),
        ("int64.tif", lambda path, labels: imsave(path, labels.astype(np.int64), check_contrast=False)),
        ("lzw.tif", lambda path, labels: Image.fromarray(labels).save(path, compression="tiff_lzw")),
        # With white as zero, as ImageJ saves a mask. Pillow inverts the numbers to write that.
        ("imagej.tif", lambda path, labels: Image.fromarray(255 - labels).save(path, tiffinfo={262: 0})),
        ("decimals.csv", lambda path, labels: save_grid(path, labels, ";", "{},00".format)),
        ("quoted.csv", lambda path, labels: save_grid(path, labels, ",", '"{}"'.format)),
        ("blanks.csv", lambda path, labels: save_grid(path, labels, ",", lambda value: str(value or ""))),
    ],
)
def test_labels_are_read_as_programs_save_them(name, save):
    image, labels = two_cells()
    save(name, labels.astype(np.uint8))
    found, caution = object_labels(image, name)
    np.testing.assert_array_equal(found, labels)
    assert caution is None


def test_a_label_that_is_no_number_is_named():
    image, labels = two_cells()
    save_grid("words.csv", labels.astype(int), ",", lambda value: "#REF!" if value else "0")
    with pytest.raises(dsae.InputError, match=f"'#REF!' in row {labels.any(1).argmax() + 1}"):
        object_labels(image, "words.csv")
    np.save("infinite.npy", np.where(labels, np.inf, 0))
    with pytest.raises(dsae.InputError, match="holds infinity"):
        object_labels(image, "infinite.npy")


def test_a_stack_or_a_coloured_picture_is_no_label_image():
    image, labels = two_cells()
    page = Image.fromarray(labels.astype(np.uint8))
    page.save("stack.tif", save_all=True, append_images=[page])
    with pytest.raises(dsae.InputError, match=r"has shape \(2, 40, 60\)"):
        object_labels(image, "stack.tif")
    Image.fromarray((labels[..., None] * [1, 0, 9]).astype(np.uint8)).save("colour.png")
    with pytest.raises(dsae.InputError, match="is in colour"):
        object_labels(image, "colour.png")


@pytest.mark.parametrize(
    ("change", "caution"),
    [(np.flipud, "upside down"), (np.fliplr, "mirrored"), (np.logical_not, "background is 0")],
)
def test_labels_that_miss_the_cells_get_a_caution(change, caution):
    image, labels = two_cells()
    np.save("labels.npy", change(labels))
    assert caution in object_labels(image, "labels.npy")[1]


def test_results_of_one_name_never_share_their_labels():
    results = [Path("clean/control/dish.npz"), Path("clean/drug/dish.npz")]
    for path in (*results, Path("labels/dish.TIF")):
        path.parent.mkdir(parents=True)
        path.touch()
    with pytest.raises(dsae.InputError, match="would be the labels of both"):
        objects_for_each(results, "labels")
    Path("labels/drug").mkdir()
    Path("labels/drug/dish.png").touch()
    files = objects_for_each(results, "labels")
    assert list(map(Path, files)) == [Path("labels/dish.TIF"), Path("labels/drug/dish.png")]


def test_an_object_that_the_image_or_the_region_cuts_is_marked():
    image, labels = two_cells()
    everywhere, right = np.ones(labels.shape, bool), np.indices(labels.shape)[1] > 14
    assert Objects(image, labels, everywhere).spectra()["at_edge"].values.tolist() == [0, 1]
    assert Objects(image, labels * right, everywhere, right).spectra()["at_edge"].values.tolist() == [1, 1]


def test_doubts_about_labels_and_corrections_reach_the_user(clean, cells_file):
    np.save("labels.npy", find_objects(clean) == 0)
    results = {"a": "clean/cells.npz", "b": dsae.correct(dsae.read(cells_file), reference=None)}
    with pytest.warns(dsae.InputWarning) as warned:
        found = dsae.analyze(results, objects="labels.npy", **QUICK)
    said = " ".join(str(each.message) for each in warned)
    for caution in ("All 2 images get the same labels", "b: 100 % of the labelled", "different references"):
        assert caution in said
    assert "lipid_error" not in found.objects
    # Only the first image has a pixel size.
    assert found.objects.groupby("file")["area_um2"].first().isna().tolist() == [False, True]
    assert "no errors, since the files were corrected with different references" in repr(found)


def test_a_raw_image_must_be_the_one_that_was_corrected(clean, cells_file):
    raw = dsae.read(cells_file)
    dsae.analyze("clean", raw=raw[..., ::-1], errors=False, **QUICK)
    with pytest.raises(dsae.InputError, match=r"^raw: the image given for cells\.npz does not hold the spectra"):
        dsae.analyze("clean", raw=raw.roll(x=1), errors=False, **QUICK)


def test_a_classical_result_has_objects_and_says_why_it_has_no_errors(cli, cells_file):
    cli("predict", "input=cells.npz", "output=emsc.npz", "method=emsc", "reference=protein")
    said = cli("analyze", "input=emsc.npz", "output=found", "objects=auto", "figures=[]").out
    assert "no errors, since the spectra were not corrected by a network" in said
    assert not [name for name in pd.read_csv("found/objects.csv") if name.endswith("_error")]


def test_objects_that_cross_chunks_are_averaged_in_flat_memory(clean):
    tiled = dask.array.tile(dask.array.from_array(clean.values, -1), (12, 4, 1)).rechunk({0: 7, 1: -1})
    maps = {name: (("y", "x"), np.tile(clean[name].values, (12, 4))) for name in ("scale", "status")}
    image = xr.DataArray(tiled, maps | {"wavenumber": clean["wavenumber"]}, clean.dims)
    own = find_objects(clean)
    labels = np.block([[np.where(own, own + own.max() * (4 * y + x), 0) for x in range(4)] for y in range(12)])
    tracemalloc.start()
    with dask.config.set(scheduler="synchronous"):
        spectra = Objects(image, labels, image["status"].values == 0).spectra()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < image.nbytes / 4
    expected = Objects(clean, own, clean["status"].values == 0).spectra()
    np.testing.assert_allclose(spectra, np.tile(expected, (48, 1)), atol=1e-5)


def test_a_study_counts_objects_and_tests_files(cli, cells, cells_file):
    Path("raw").mkdir()
    for number in range(6):
        image = dsae.simulate.phantom(cells.wavenumbers, (20, 28), seed=number)
        np.savez(f"raw/{number}.npz", wavenumbers=cells.wavenumbers, spectra=image.spectra)
    cli("predict", "input=raw/", "output=clean/")
    groups = {str(number): "ab"[number % 2] for number in range(6)}
    study = dsae.compare_groups("clean", groups, "study", objects="auto", pixel_um=2, figures=[])
    table = pd.read_csv("study/objects.csv")
    alone = dsae.analyze("clean", objects="auto", pixel_um=2, errors=False, **QUICK).objects
    for name in ("pixels", "area_um2", "row", "lipid/amide_I"):
        np.testing.assert_allclose(table[name], alone[name], rtol=1e-4)
    assert sum(map(len, study.distribution("lipid").values())) == len(table) == table["lipid_error"].count()
    assert study.comparison.units.counts.tolist() == [3, 3]
    assert study.comparison.has_control


def test_maps_share_their_colours_and_fade_what_cannot_be_read():
    def found(level):
        values = level + np.linspace(0, 1, 600).reshape(20, 30)
        errors = np.where(np.arange(30) < 5, 1.5, 0.01) * np.ones((20, 1))
        places = {name: (name, 5.0 * np.arange(size), {"units": "um"}) for name, size in (("y", 20), ("x", 30))}
        variables = {"a/b": values, "a/b_error": errors, "object": np.pad(np.ones((2, 3), int), ((9, 9), (9, 18)))}
        return xr.Dataset({name: (("y", "x"), each) for name, each in variables.items()}, places)

    low, high = dsae.plot.maps({"low": found(0), "high": found(1)}).axes
    assert low.images[0].get_clim() == high.images[0].get_clim() == pytest.approx((0, 2), abs=0.05)
    assert low.images[0].get_extent() == [0, 150, 0, 100]
    assert (low.images[0].get_alpha() < 1).all(0).tolist() == [True] * 5 + [False] * 25
    assert np.isnan(low.lines[0].get_xdata()).sum() == 2 * (2 + 3)
    assert low.texts[0].get_text() == " 20 µm"
    assert low.lines[1].get_xdata()[1] == pytest.approx(20 / 150)

    # A value far beyond the colour bar has a certain colour, whatever its error.
    beyond = dsae.plot.maps(found(9), limits={"a/b": (0, 2)}).axes[0]
    assert (beyond.images[0].get_alpha() == 1).all()

    own = Figure().subplots()
    assert dsae.plot.maps(found(0), "a/b", limits={"a/b": (0, 9)}, ax=own) is own.figure
    assert own.images[0].get_clim() == (0, 9)


def analysed_map(values, width_um=1.0, height_um=1.0):
    sides = zip("yx", (height_um, width_um), values.shape, strict=True)
    places = {name: (name, side * np.arange(size), {"units": "um"}) for name, side, size in sides}
    return xr.Dataset({"a": (("y", "x"), values), "cluster": (("y", "x"), (values > 5).astype(int))}, places)


def test_an_image_without_cells_does_not_stop_the_others_from_sharing_colours():
    images = [analysed_map(level + np.linspace(0, 1, 600).reshape(20, 30)) for level in (np.nan, 2, 4)]
    for axes in dsae.plot.maps(images, "a").axes:
        assert axes.images[0].get_clim() == pytest.approx((2, 5), abs=0.05)


def test_the_scale_bar_is_right_for_pixels_that_are_not_square():
    axes = dsae.plot.maps(analysed_map(np.ones((20, 30)), width_um=8, height_um=2), "a").axes[0]
    assert axes.images[0].get_extent() == pytest.approx([0, 240, 0, 40])
    assert axes.texts[0].get_text() == " 50 µm"
    assert axes.lines[0].get_xdata()[1] == pytest.approx(50 / 240)


def test_maps_fit_shared_axes_and_ignore_no_option():
    image = analysed_map(np.arange(12.0).reshape(3, 4))
    values, clusters = Figure().subplots(1, 2, sharex=True, sharey=True)
    dsae.plot.maps(image, "a", "cluster", limits={"a": np.array([0, 9])}, ax=[values, clusters])
    assert values.get_ylim() == (3, 0)
    assert values.child_axes[0]._colorbar.extend == "max"
    assert clusters.images[0].get_array().count() == 6
    for options in ({"limits": {"b": (0, 1)}}, {"limits": (0, 1)}, {"use_scale": True}, {"bands": {"a": (1, 2)}}):
        with pytest.raises(dsae.InputError, match=r"limits|measured already"):
            dsae.plot.maps(image, **{"bands": "a"} | options)


def test_spectra_drawn_in_turn_keep_their_colours_names_and_room(cells, scattered):
    axes = Figure().subplots()
    for name, factor in (("thin", 1), ("thick", 9)):
        dsae.plot.spectra({name: factor * scattered}, cells.wavenumbers, ax=axes)
    thin, thick = axes.lines
    assert thin.get_color() != thick.get_color()
    assert [text.get_text().split()[0] for text in axes.get_legend().get_texts()[-2:]] == ["thin", "thick"]
    assert axes.get_ylim()[1] > np.nanmax(thick.get_ydata())


def test_measures_are_taken_by_name_and_keep_their_labels(clean):
    ratio = band_measure(clean.chunk(y=7), "sheet/helix")
    plain = [band_measure(clean.values, clean["wavenumber"], ends, "depth") for ends in ((1616, 1640), (1630, 1680))]
    np.testing.assert_allclose(ratio, plain[0] / np.where(plain[1] > 0, plain[1], np.nan), rtol=1e-4)
    assert (ratio.dims, ratio.name, ratio["x"].units) == (("y", "x"), "sheet/helix", "um")
    assert band_measure(clean, "amide_I_position").units == "cm-1"
    assert dsae.analysis.ratio_map(clean, (1185, 1290), (1600, 1700)).dims == ("y", "x")
    assert dsae.plot.maps(clean, ["sheet/helix"]).axes[0].get_title("left") == "Sheet / helix"
    with pytest.raises(dsae.InputError, match="no measure named 'fat': choose from lipid"):
        band_measure(clean, "fat")
