"""Which spectra, channels and measures `analyze` and a study take by default."""

import csv
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import yaml

import dsae
from dsae import InputError, InputWarning, Status
from dsae.analysis import amide_position
from dsae.analysis.analyze import analyse_image
from dsae.analysis.selection import chosen_bands
from dsae.analysis.settings import AnalyzeSettings
from dsae.cli.compose import compose
from dsae.physics.bands import reference_spectrum
from dsae.preprocess import Normalise, SavitzkyGolay
from dsae.spectra.measures import BAND_SETS, Band

CELLS = BAND_SETS["cells"]
AXIS = np.arange(1000.0, 3801.0, 4.0)
FOUR_MEANS = {"amide_I": [1600, 1700], "ester": [1720, 1770], "phosphate": [1185, 1290], "lipid": [2820, 3000]}


@pytest.fixture
def faults(data):
    return data / "faults/v1.2"


def _band(centre, sigma=8):
    return np.exp(-0.5 * ((AXIS - centre) / sigma) ** 2)


def _cells(count, seed=0, added=0):
    cell = reference_spectrum("mammalian", AXIS)
    rng = np.random.default_rng(seed)
    rows = cell / cell.max() * rng.normal(1, 0.01, (count, 1)) + rng.normal(0, 3e-4, (count, len(AXIS))) + added
    return xr.DataArray(rows, {"wavenumber": AXIS}, ("spectrum", "wavenumber"))


def _write_study(added, attrs=({}, {})):
    """Four files in each of the groups a and b. The spectra of b have something `added`."""
    rows = ["file,group"]
    for number in range(8):
        group = number % 2
        image = _cells(6, number, group * added).assign_attrs(attrs[group])
        dsae.write(image, f"in/{number}.npz")
        rows.append(f"{number},{'ab'[group]}")
    Path("groups.csv").write_text("\n".join(rows))


def _study(*arguments, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        return dsae.compare_groups(*(arguments or ("in", "groups.csv")), pca=0, figures=[], **settings)


def _found(study):
    return {finding.measure: finding.direction for finding in study.findings}


def _maps(image, **settings):
    return analyse_image(image, None, AnalyzeSettings.from_values(**settings)).joint.maps[0]


def _chosen(*arguments):
    return chosen_bands(AnalyzeSettings.from_values(compose("analyze", arguments)))


def test_the_default_is_the_set_for_cells_and_overrides_change_it_by_name():
    assert _chosen() == _chosen("measures=cells") == (CELLS.bands, list(CELLS.ratios))
    assert _chosen("bands.ch2=[2835,2870]")[0] == CELLS.bands | {"ch2": Band((2835, 2870))}
    assert _chosen("bands.lipid=[2820,3000]")[0]["lipid"] == Band((2820, 3000))
    bands, ratios = _chosen("~bands.helix")
    assert (CELLS.bands.keys() - bands.keys(), ratios) == ({"helix"}, ["lipid/amide_I", "phosphate/amide_I"])
    only = ({"ch2": Band((2835, 2870))}, [])
    assert _chosen("bands={ch2:[2835,2870]}") == _chosen("measures=null", "bands.ch2=[2835,2870]") == only
    with pytest.raises(InputError, match="a / marks a ratio"):
        AnalyzeSettings.from_values(bands={"CH2/CH3": [2835, 2870]})


@pytest.mark.parametrize("measures", [None, "cells"])
def test_saved_settings_with_the_four_means_keep_their_meaning(measures):
    saved = {"measures": measures, "bands": FOUR_MEANS, "ratios": ["lipid/amide_I", "phosphate/amide_I"]}
    Path("saved.yaml").write_text(yaml.safe_dump(saved))
    means = {name: Band(tuple(limits)) for name, limits in FOUR_MEANS.items()}
    expected = (CELLS.bands, list(CELLS.ratios)) if measures else (means, saved["ratios"])
    assert _chosen("--config-dir=.", "--config-name=saved") == expected


def test_a_default_study_finds_a_weak_band_and_the_size_of_a_fall():
    lipid = _maps(_cells(6))["lipid"].mean()
    unit = _maps(_cells(6, added=_band(2852)))["lipid"].mean() - lipid
    _write_study(0.012 * _band(1742) - 0.88 * lipid / unit * _band(2852))
    study = _study()
    assert _found(study).items() >= {"ester": "higher", "lipid": "lower"}.items()
    tested = study.comparison.contrasts[0].measures
    assert tested.estimate[0] / tested.first[0] == pytest.approx(-0.88, abs=0.03)


def test_a_default_measure_beyond_the_range_is_left_out():
    with pytest.warns(InputWarning, match="do not cover lipid, ester,"):
        maps = _maps(_cells(6).sel(wavenumber=slice(1000, 1745)))
    assert {"sheet/helix", "amide_I"} <= maps.keys()
    assert not {"lipid", "ester", "lipid/amide_I"} & maps.keys()


def test_only_ok_spectra_are_analysed(cli):
    image = _cells(12)
    status = np.repeat([Status.OK, Status.NOT_CONVERGED, Status.UNFAMILIAR, Status.BACKGROUND], [6, 2, 2, 2])
    image[6:10] *= 1 + 50 * _band(2100, 200)
    image[10:] = np.nan
    dsae.write(image.assign_coords(status=("spectrum", status.astype(np.uint8))), "clean.npz")
    assert "4 unfamiliar or not converged spectra were left out" in cli("analyze", "input=clean.npz", "output=ok").out
    np.testing.assert_array_equal(np.load("ok/clean.maps.npz")["cluster"] > 0, status == Status.OK)
    assert np.count_nonzero(_maps(dsae.read("clean.npz"), keep_flagged=True)["cluster"]) == 10


def test_each_file_is_measured_on_its_own_axis(cli, faults):
    paths = [faults / f"axis_{day}.npz" for day in ("monday", "tuesday")]
    cli("analyze", f"input=[{paths[0]},{paths[1]}]", "output=out")
    monday, tuesday = (np.load(f"out/{path.stem}.maps.npz") for path in paths)
    np.testing.assert_allclose([monday["lipid"].mean(), tuesday["lipid"].mean()], [0.000914, 0.000911], rtol=0.02)
    np.testing.assert_allclose(tuesday["lipid"], _maps(dsae.read(paths[1]), clusters=0)["lipid"], rtol=1e-5)
    for name in ("amide_I", "phosphate", "nucleic_acid", "helix"):
        assert tuesday[name].mean() == pytest.approx(monday[name].mean(), rel=0.01), name
    assert tuesday["amide_I_position"].mean() == pytest.approx(monday["amide_I_position"].mean(), abs=0.05)
    Path("groups.csv").write_text("file,group\naxis_monday,a\naxis_tuesday,b")
    lipid = _study(paths, "groups.csv").comparison.measures["lipid"]
    np.testing.assert_allclose(lipid, [monday["lipid"].mean(), tuesday["lipid"].mean()], rtol=1e-4)


def test_no_spectrum_vanishes_for_a_missing_value(faults):
    maps = _maps(dsae.read(faults / "one_empty_cell.csv"))
    assert (maps["cluster"] > 0).all()
    np.testing.assert_allclose(maps["amide_I"], 0.2, atol=0.1)


def test_a_long_gap_costs_only_its_own_spectrum_the_bands_in_it():
    image = _cells(12)
    whole = _maps(image)
    image[0, (AXIS > 2700) & (AXIS < 3100)] = np.nan
    maps = _maps(image)
    assert (maps["cluster"] > 0).all()
    np.testing.assert_allclose(maps["lipid"], [np.nan, *whole["lipid"][1:]])
    np.testing.assert_allclose(maps["amide_I"], whole["amide_I"])

    dsae.write(image.assign_coords(kind=("spectrum", ["a", "b"] * 6)), "gap.npz")
    first = _study("gap.npz", "kind").samples[0]
    assert first.moments.count == 6
    assert first.measures["lipid"] == pytest.approx(whole["lipid"][2::2].mean(), rel=1e-4)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("taken_by", ["analyze", "npz", "csv"])
def test_a_derivative_gives_the_bands_of_its_absorbance(cli, faults, order, taken_by):
    path = faults / "more_ester.csv"
    steps = [{"name": "savgol", "derivative": order}]
    if taken_by != "analyze":
        result = dsae.correct(dsae.read(path), dsae.NoCorrection(), postprocess=steps)
        path, steps = f"derivative.{taken_by}", []
        dsae.write(result, path)
        np.testing.assert_allclose(amide_position(dsae.read(path), result.wavenumber), 1655, atol=1)
        with pytest.raises(InputError, match="derivative"):
            dsae.correct(dsae.read(path, "absorbance"))
    study = _study(path, "treatment", replicate="dish", preprocess=steps)
    assert _found(study)["ester"] == "higher"
    np.testing.assert_allclose(study.comparison.measures["amide_I_position"], 1655, atol=1)
    assert "amide_I" not in study.bands
    assert all(name.startswith("the derivative at") for name in _found(study) if "cm-1" in name)


def test_a_derivative_is_known_by_its_recorded_steps_or_else_refused():
    plain = _cells(6)
    curves = plain.copy(data=SavitzkyGolay(AXIS, 5, 4, 2).transform(plain))
    recorded = curves.assign_attrs(settings='{"postprocess": [{"name": "savgol", "derivative": 2}]}')
    with pytest.warns(InputWarning, match="go without amide_I, phosphate"):
        np.testing.assert_allclose(_maps(recorded)["helix"], _maps(plain)["helix"], rtol=0.02)
    dsae.write(curves, "unrecorded.csv")
    with pytest.raises(InputError, match="looks like a derivative"):
        _maps(dsae.read("unrecorded.csv", "absorbance"))


def test_a_derivative_is_not_normalised_by_its_mean(faults):
    image = dsae.read(faults / "twelve_alike.csv")
    derivative = {"name": "savgol", "derivative": 2}
    by_mean = {"name": "normalise", "method": "mean"}
    with pytest.raises(InputError, match="cannot follow a derivative"):
        dsae.correct(image, dsae.NoCorrection(), postprocess=[derivative, by_mean])
    result = dsae.correct(image, dsae.NoCorrection(), postprocess=[derivative])
    dsae.write(result, "derivative.npz")
    with pytest.raises(InputError, match="cannot follow a derivative"):
        _maps(dsae.read("derivative.npz"), preprocess=[by_mean])
    with pytest.raises(InputError, match="cannot follow a derivative"):
        dsae.correct(dsae.read("derivative.npz"), dsae.NoCorrection(), postprocess=[by_mean])
    assert np.isnan(Normalise(image.wavenumber, "mean").transform(result.spectra.values)).all()


def test_an_effect_size_has_the_sign_of_its_difference():
    """One large file with little lipid outweighs the others in the pooled spectra, and not among the files."""
    rows = ["file,group"]
    for number, (count, change) in enumerate([(5, 0), (5, 0), (5, 0), (5, 0.03), (5, 0.03), (60, -0.02)]):
        dsae.write(_cells(count, number, change * _band(2852)), f"in/{number}.npz")
        rows.append(f"{number},{'ab'[number // 3]}")
    Path("groups.csv").write_text("\n".join(rows))
    _study("in", "groups.csv", "out")
    with open("out/differences.csv", encoding="utf-8") as file:
        measures = [row for row in csv.DictReader(file) if row["effect_size"]]
    assert float(measures[0]["difference"]) > 0
    assert all(float(row["difference"]) * float(row["effect_size"]) > 0 for row in measures)


def test_nothing_is_tested_where_a_line_replaces_the_measurement():
    record = {"method": "EMSC", "settings": '{"preprocess": [{"name": "atmosphere"}]}'}
    _write_study(0.05 * _band(2345, 15), (record, record))
    study = _study(bands={"gas": [2320, 2370]})
    assert not study.comparison.differ
    assert "gas" not in study.bands
    assert not ((study.comparison.windows > 2280) & (study.comparison.windows < 2400)).any()


def test_results_with_different_steps_confirm_nothing(cli):
    _write_study(0.05 * _band(1742))
    cli("predict", "input=in/", "output=clean/")
    assert "ester" in {finding.measure for finding in _study("clean", "groups.csv").confirmed}
    cli("predict", "input=in/1.npz", "output=clean/1.npz", "postprocess=[savgol]", "overwrite=true")
    study = _study("clean", "groups.csv", raw="in")
    assert "1740-1756 cm-1" in _found(study)
    assert not study.confirmed
    assert any("different steps" in caution for caution in study.cautions)


@pytest.mark.parametrize(("compound", "height", "hidden"), [("paraffin", 0.3, "lipid"), ("water", 2.0, "amide_I")])
def test_no_measure_under_wax_or_water_until_it_is_removed_or_kept(compound, height, hidden):
    layer = reference_spectrum(compound, AXIS)
    _write_study(height * layer / layer.max())
    study = _study()
    assert hidden not in study.bands
    assert "nucleic_acid" in study.bands
    assert hidden in _study(keep_compounds=[compound]).bands
    assert hidden in _study(preprocess=[{"name": "remove", "compounds": [compound]}]).bands
    with pytest.warns(InputWarning, match=f"go without .*{hidden}.*keep_compounds"):
        assert hidden not in _maps(dsae.read("in/1.npz"))
    low, high = CELLS.bands[hidden].range
    assert not ((study.comparison.windows > low) & (study.comparison.windows < high)).any()


def test_an_empty_dose_is_named_with_its_line():
    _write_study(0)
    Path("groups.csv").write_text("file,group,dose\n0,a,0\n2,a,0\n1,b,5\n3,b,\n")
    with pytest.raises(InputError, match=r"line 5 of the table \(3.npz\) has an empty dose"):
        _study(dose="dose")
