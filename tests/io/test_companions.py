"""Which files belong to a data set."""

import os
from pathlib import Path

import makers
import numpy as np
import pytest
from conftest import ROOT

import dsae
from dsae.io.image import beside
from dsae.io.recognise import files_read

AXIS = np.arange(1000.0, 1040.0, 4.0)
CUBE = np.random.default_rng(0).uniform(-0.1, 0.3, (2, 4, 10)).astype(np.float32)


def names(path):
    return sorted(entry.name for entry in files_read(Path(path)))


@pytest.mark.parametrize("entry", ["slide.hdr", "slide.bin"])
def test_envi_is_its_header_and_its_data(entry):
    makers.envi("slide", CUBE, AXIS)
    Path("slide.img").rename("slide.bin")
    assert names(entry) == ["slide.bin", "slide.hdr"]


def test_a_result_includes_its_maps():
    assert len(files_read(ROOT / "tests/released/result-1.hdr")) == 4


def test_a_mosaic_includes_its_tiles():
    makers.mosaic("Slide", CUBE, AXIS, side=2)
    assert names("slide.dmt") == ["Slide_0000_0000.dmd", "Slide_0001_0000.dmd", "slide.dmt"]


def test_an_array_includes_its_axis_and_a_store_its_chunks():
    np.save("cube.npy", CUBE)
    np.save("wavenumbers.npy", AXIS)
    assert names("cube.npy") == ["cube.npy", "wavenumbers.npy"]
    dsae.write(dsae.read("cube.npy", "absorbance"), "cube.zarr")
    assert {Path("cube.zarr"), Path("cube.zarr/spectra/c/0/0/0")} <= set(files_read(Path("cube.zarr")))


def test_a_missing_file_is_only_itself():
    assert names("absent.hdr") == ["absent.hdr"]


def test_a_companion_in_another_case_is_found_once_it_is_added_to_an_old_folder():
    Path("old").mkdir()
    os.utime("old", (1, 1))
    assert beside(Path("old/a.img"), "a.hdr") is None
    Path("old/A.HDR").touch()
    assert beside(Path("old/a.img"), "a.hdr").samefile("old/A.HDR")
