"""A map that a corrector declares reaches results, files, the report and the app, none of which know it."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.io import loadmat

import dsae
from dsae.app.views.maps import map_choices
from dsae.prediction.image import postprocessed
from dsae.prediction.report import prediction_page
from dsae.spectra.correction import Corrected, Plan

MEANING = "The highest raw absorbance."
BY_NAME = [(suffix, "octavvs") for suffix in ("npz", "zarr", "h5", "nc", "tab", "mat")] + [("mat", "saisir")]
BY_POSITION = [(suffix, "octavvs") for suffix in ("csv", "tsv", "txt", "hdr")] + [("mat", "quasar")]


class Doubling:
    """Written as for release 1.1.0, which had no extra maps."""

    def plan(self, wavenumbers, serial=False):
        return Plan(np.arange(len(wavenumbers)), self.apply, {}, {}, ())

    def apply(self, block):
        ones = np.ones(block.shape[:-1])
        return Corrected(2 * block, ones, ones / 2, np.zeros(ones.shape, np.uint8))


class WithPeak(Doubling):
    def plan(self, wavenumbers, serial=False):
        return replace(super().plan(wavenumbers), extra_maps={"raw_peak": MEANING})

    def apply(self, block):
        return super().apply(block)._replace(raw_peak=block.max(-1))


@pytest.fixture
def raw(axis):
    amounts = np.linspace(0.2, 0.9, 12).reshape(4, 3, 1)
    values = (amounts * dsae.reference_spectrum("protein", axis)).astype(np.float32)
    return xr.DataArray(values, {"y": np.arange(4), "x": np.arange(3), "wavenumber": axis}, ("y", "x", "wavenumber"))


def content_of(path):
    if path.suffix != ".mat":
        return path.read_bytes()
    return {name: values.tolist() for name, values in loadmat(path).items() if not name.startswith("__")}


@pytest.mark.parametrize(("suffix", "layout"), BY_NAME)
@pytest.mark.parametrize("lazy", [False, True])
def test_a_made_up_map_survives_writing_and_reading_twice(raw, suffix, layout, lazy):
    dsae.write(dsae.correct(raw.chunk(y=1) if lazy else raw, WithPeak()), f"a.{suffix}", layout=layout)
    dsae.write(dsae.read(f"a.{suffix}"), "b.nc")
    with xr.open_dataset("b.nc", engine="h5netcdf") as copied:
        np.testing.assert_array_equal(copied.data_vars["raw_peak"], raw.max("wavenumber"))
        assert MEANING in copied.attrs["extra_maps"]


@pytest.mark.parametrize(("suffix", "layout"), BY_POSITION)
@pytest.mark.parametrize("reopened", [False, True])
def test_a_layout_that_is_read_by_position_is_as_without_the_map(raw, suffix, layout, reopened):
    for folder, corrector in (("plain", Doubling()), ("peak", WithPeak())):
        result = dsae.correct(raw, corrector).assign_attrs(method="either")
        if reopened:
            dsae.write(result, "first.npz", overwrite=True)
            result = dsae.read("first.npz")
        Path(folder).mkdir()
        dsae.write(result, f"{folder}/out.{suffix}", layout=layout)
    plain, peak = ({path.name: content_of(path) for path in Path(folder).iterdir()} for folder in ("plain", "peak"))
    assert f"out.{suffix}" in plain
    assert plain == peak


def test_a_variable_that_the_caller_adds_is_still_a_column(raw):
    dsae.write(dsae.correct(raw, WithPeak()).assign(mine=raw.min("wavenumber")), "out.csv")
    assert Path("out.csv").read_text().startswith("map_x,map_y,scale,trust,status,mine,")


def test_the_report_and_the_app_offer_the_map(raw):
    result = dsae.correct(raw, WithPeak())
    page = prediction_page(raw, result)
    np.testing.assert_array_equal(page.facts["raw_peak"], raw.max("wavenumber"))
    assert MEANING in str(page.map_rows)
    assert map_choices(postprocessed(result, ["normalise"]))["Raw peak"] == "raw_peak"


@pytest.mark.parametrize("second", [Doubling(), WithPeak()])
def test_a_second_correction_keeps_no_map_of_the_first(raw, second):
    dsae.write(dsae.correct(raw, WithPeak()), "first.npz")
    with pytest.warns(dsae.InputWarning, match="corrected before"):
        again = dsae.correct(dsae.read("first.npz"), second)
    if isinstance(second, WithPeak):
        np.testing.assert_array_equal(again["raw_peak"], 2 * raw.max("wavenumber"))
    else:
        assert "raw_peak" not in again.variables


@pytest.mark.parametrize("lazy", [False, True])
def test_other_slide_reaches_the_result(general, raw, axis, lazy):
    expected = general.transform(raw.values, axis, details=True)[1].other_slide
    assert np.isfinite(expected).all()
    np.testing.assert_array_equal(dsae.correct(raw.chunk(y=1) if lazy else raw, general)["other_slide"], expected)


def test_what_a_plan_gives_still_unpacks_as_four_arrays(general, raw, axis):
    found = pickle.loads(pickle.dumps(general.plan(axis).apply(raw.values)))
    spectra, _, _, status = found
    assert spectra is found.spectra
    assert status is found[3]
    assert found._replace(spectra=0).extra_maps.keys() == {"other_slide"}


def test_a_wrapper_that_returns_four_arrays_leaves_the_other_maps_nan(general, raw):
    class Wrapper:
        def plan(self, wavenumbers, serial=False):
            plan = general.plan(wavenumbers, serial)
            return replace(plan, apply=lambda block: tuple(plan.apply(block)))

    result = dsae.correct(raw, Wrapper())
    np.testing.assert_array_equal(result["spectra"], dsae.correct(raw, general, reference="none")["spectra"])
    assert result["other_slide"].isnull().all()


@pytest.mark.parametrize("name", ["scale", "x", "map_y", "a/b", "", "2nd"])
def test_a_name_that_would_spoil_a_file_is_refused(name):
    with pytest.raises(dsae.InputError, match="cannot be named"):
        Plan(np.arange(2), print, {}, extra_maps={name: ""})


@pytest.mark.parametrize("attribute", ["{", "[1]", 7, '{"spectra": "", "x": "", "scale": "", "absent": ""}'])
def test_a_damaged_declaration_loses_nothing(raw, attribute):
    result = dsae.correct(raw, Doubling()).assign_attrs(extra_maps=attribute)
    dsae.write(result, "out.csv")
    np.testing.assert_array_equal(dsae.read("out.csv")["scale"], result["scale"])
