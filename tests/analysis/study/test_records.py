"""The methods paragraph says of a correction what its result records, and no more."""

import re

import pytest
import xarray as xr

import dsae
from dsae.analysis.study.methods import cited_in, correction_sentences


@pytest.fixture(scope="module")
def listed(axis, scattered):
    return xr.DataArray(scattered, {"wavenumber": axis}, ("spectrum", "wavenumber"))


def told(models=None, **records):
    return " ".join(correction_sentences(records, models or {}))


def test_a_network_is_named_only_if_it_is_a_shipped_one(listed, general):
    record = dsae.correct(listed, general, [], [{"name": "savgol", "window": 7}]).attrs
    checksum = general.model_.checksum()
    text = told({checksum: "general"}, a=record, b=record)
    assert f"dsae {dsae.__version__}" in text
    assert f'model "general", content checksum {checksum[:12]}' in text
    assert "Afterwards, they underwent Savitzky-Golay filtering (window = 7; Savitzky and Golay 1964)." in text
    assert [entry.split()[0] for entry in cited_in(text)] == ["Magnussen", "Savitzky"]
    assert "[" not in text
    assert "general" not in told(a=record)
    assert "[state how this model was trained]" in told(a=record)


@pytest.mark.parametrize(
    ("reference", "words"),
    [
        ("protein", 'built-in reference "protein"'),
        (None, "[state what it was]"),
        ("auto", "a neural network (model content checksum"),
    ],
)
def test_a_classical_method_has_its_reference_and_settings(listed, axis, scattered, reference, words):
    text = told(a=dsae.correct(listed, dsae.EMSC(reference or scattered[0], axis, poly_order=3)).attrs)
    assert words in text
    assert "poly_order = 3" in text
    assert [entry.split()[0] for entry in cited_in(text)] == ["Martens"]


def test_mixed_and_missing_records_are_told_file_by_file(listed, axis):
    record = dsae.correct(listed, dsae.EMSC("protein", axis)).attrs
    written = {"dsae_version": "1.1.0"}
    text = told(a=record, b=record | {"dsae_version": "1.0.0"}, c={}, d=record, e=written, f=record | {"settings": "?"})
    assert text.startswith("The files were not all corrected alike. In a and d, scatter was corrected")
    assert "In b, scatter was corrected with dsae 1.0.0" in text
    assert "[c, e and f hold no record" in text
    assert re.fullmatch(r"\[The files hold no record[^\]]*\]", told(a={}, b=written))
