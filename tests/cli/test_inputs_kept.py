"""No run replaces a file that it reads."""

import contextlib
import os
import shutil
from pathlib import Path

import makers
import numpy as np
import pytest
from conftest import ROOT

import dsae


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture
def files(cells, cells_file, axis):
    """One of each kind of file that a run may read."""
    small = cells.spectra[8:12, 8:14]
    reference = dsae.reference_spectrum("protein", axis)[None]
    for name in ("ref.csv", "vapour.csv", "components.csv"):
        makers.table(name, axis, reference)
    makers.envi("slide", small, axis)
    makers.envi("refcube", reference[None], axis)
    makers.mosaic("tiles", cells.spectra, axis, side=4)
    dsae.write(dsae.read("slide.hdr"), "store.zarr")
    np.save("bare.npy", small)
    np.savetxt("axis.txt", axis)
    Path("labels.csv").write_text("a\nb\n" * 280)
    Path("mean_spectra.csv").write_text("1,nucleus\n")
    for name in ("m.safetensors", "m.onnx", "m.html"):
        shutil.copy(ROOT / "checkpoints/general.safetensors", name)
    Path("sub").mkdir()
    Path("link.npz").symlink_to("cells.npz")
    Path("here").symlink_to(".")
    os.link("cells.npz", "hard.npz")


EMSC = "predict input=cells.npz method=emsc"
RUNS = [
    "predict input=cells.npz output=sub/../cells.npz",
    "predict input=cells.npz output=new/../cells.npz",
    "predict input=link.npz output=cells.npz",
    "predict input=cells.npz output=link.npz",
    "predict input=cells.npz output=hard.npz",
    "predict input=cells.npz output=here/cells.npz",
    "predict input=cells.npz output=~/cells.npz",
    "predict input=cel*.npz output=cells.npz",
    "predict input=slide.img output=slide.hdr",
    "predict input=slide.img output=slide.img.hdr",
    "predict input=tiles.dmt output=tiles.hdr",
    "predict input=store.zarr output=store.zarr",
    "predict input=store.zarr output=store.zarr/inside.npz",
    "predict input=store.zarr output=store.zarr/results/",
    "predict input=bare.npy wavenumbers=axis.txt output=axis.txt",
    "predict input=cells.npz model=m.html output=out.npz report=m.html",
    "predict input=cells.npz preprocess=[{name:atmosphere,vapour:vapour.csv}] output=vapour.csv",
    "predict input=cells.npz postprocess=[{name:emsc,reference:ref.csv}] output=ref.csv",
    "predict input=cells.npz postprocess=[{name:emsc,reference:protein,interferents:[ref.csv]}] output=ref.csv",
    f"{EMSC} reference=ref.csv output=ref.csv",
    f"{EMSC} reference=refcube.img output=refcube.hdr",
    "train init=m.safetensors output=here/m.safetensors",
    "analyze input=cells.npz names=mean_spectra.csv output=.",
    "analyze input=cells.npz roi=components.csv output=.",
    "analyze input=[cells.npz,components.csv] output=here",
    "evaluate input=cells.npz labels=labels.csv output=here/labels.csv",
    "evaluate input=cells.npz preprocess=[{name:emsc,reference:ref.csv}] output=ref.csv",
    "evaluate input=cells.npz correctors=[general,m.html] report=m.html",
    "simulate generator=solheim measured=cells.npz output=hard.npz",
    "export model=m.onnx output=m.onnx",
]


def test_every_command_refuses_and_changes_nothing(cli, files, monkeypatch):
    monkeypatch.setenv("HOME", str(Path.cwd()))
    before = contents()
    for run in RUNS:
        (line,) = cli(*run.split(), "overwrite=true", code=1).err.splitlines()
        assert "never replaced" in line, run
        assert contents() == before, run


def test_the_header_of_a_bin_file_is_kept(cli, data):
    shutil.copytree(data / "faults/envi-bin", ".", dirs_exist_ok=True, copy_function=shutil.copyfile)
    before = contents()
    assert "never replaced" in cli("predict", "input=slide.bin", "output=slide.hdr", "overwrite=true", code=1).err
    with pytest.raises(dsae.InputError, match="never replaced"):
        dsae.write(dsae.correct(dsae.read("slide.bin")), "slide.hdr", overwrite=True)
    assert contents() == before


def test_a_batch_chooses_names_that_spare_its_inputs(cli, files):
    before = contents()
    cli("predict", "input=[slide.hdr,tiles.dmt]", "output=.", "format=hdr", "overwrite=true")
    dsae.write(dsae.read("slide.hdr"), "ref.npz")
    cli(*EMSC.split(), "input=[ref.npz]", "reference=ref.csv", "output=.", "format=csv", "overwrite=true")
    assert contents().items() > before.items()
    assert all(map(os.path.exists, ["slide-hdr.hdr", "tiles-dmt.hdr", "ref-npz.csv"]))


def test_write_spares_all_that_a_result_was_made_from(files, axis):
    image = dsae.read("slide.hdr")
    reference = dsae.read("ref.csv")
    shutil.copy("m.safetensors", "model.npz")
    results = [
        (image, "slide.hdr"),
        (image[:2].compute(), "here/slide.hdr"),
        (dsae.correct(image).compute().isel(y=slice(2)), "slide.hdr"),
        (dsae.correct(dsae.read("store.zarr"))["spectra"], "store.zarr"),
        (dsae.correct(image, dsae.EMSC(reference, axis)), "ref.csv"),
        (dsae.correct(image, preprocess=[{"name": "emsc", "reference": reference}]), "ref.csv"),
        (dsae.correct(image, dsae.DSAE.load("model.npz")), "model.npz"),
        (dsae.correct(dsae.read("bare.npy", wavenumbers="axis.txt")), "axis.txt"),
    ]
    before = contents()
    with contextlib.chdir("sub"):
        for result, name in results:
            with pytest.raises(dsae.InputError, match="never replaced"):
                dsae.write(result, Path("..", name), overwrite=True)
    assert contents() == before


def test_a_result_that_was_looked_at_may_be_written_again(cells_file):
    result = dsae.correct(dsae.read(cells_file))
    dsae.write(result, "out.npz")
    dsae.read("out.npz")
    dsae.write(result.isel(y=slice(2)), "out.npz", overwrite=True)
    assert len(dsae.read("out.npz")) == 2


def test_a_changed_model_does_not_replace_the_one_it_came_from(files):
    model = dsae.DSAE.load("m.safetensors")
    model.save("m.safetensors", overwrite=True)
    model.model_.training["note"] = "changed"
    with pytest.raises(dsae.InputError, match="never replaced"):
        model.save("here/m.safetensors", overwrite=True)
