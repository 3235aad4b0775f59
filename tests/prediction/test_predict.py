"""The predict command: its results, its errors and its start-up."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import makers
import numpy as np
import pytest
from conftest import ROOT, finish, script

import dsae
from dsae.analysis import shape_error
from dsae.cli.commands import COMMANDS
from dsae.simulate import Simulator


@pytest.mark.parametrize("name", ["cells/HeLa_controllo.dat", "lung-cells.mat", "pc12-map.npz"])
def test_predict_py_flattens_measured_cells(data, name):
    finish(script("predict.py", f"input={data / 'measured' / name}", "output=out.npz"))
    assert os.listdir() == ["out.npz"]
    result = np.load("out.npz")
    spectra, silent = result["spectra"][result["status"] == 0], abs(result["wavenumbers"] - 2000) < 150
    assert np.median(abs(spectra[:, silent]).mean(1) / spectra.max(1)) < 0.02
    assert np.median(shape_error(spectra, spectra.mean(0))) > 0.03


def test_the_result_says_how_it_was_made(cli, cells_file, general):
    assert (
        "background"
        in cli(
            "predict",
            "input=cells.npz",
            "output=out.h5",
            "preprocess=[savgol]",
            "postprocess=[{name:crop,limits:[1800,1000]}]",
        ).out
    )
    result = dsae.read("out.h5")
    assert result["wavenumber"].max() == 1800
    assert (result.attrs["model_sha256"], result.attrs["dsae_version"]) == (general.model_.checksum(), dsae.__version__)
    assert json.loads(result.attrs["settings"])["preprocess"] == [{"name": "savgol"}]


@pytest.mark.parametrize("method", ["me_emsc", "crmiesc", "rmies_emsc", "emsc", "fringe_emsc"])
def test_classical_methods_take_a_reference_in_any_units_and_crop_to_it(cli, axis, cells, method):
    inside, own = cells.region > 0, np.arange(1100.0, 4000.0, 3.0)
    makers.table("cells.dat", axis, cells.spectra[inside][::8])
    makers.table("reference.txt", own, 100 * 10 ** -(0.4 * dsae.reference_spectrum("mammalian", own)[None]))
    assert (
        "converted to absorbance"
        in cli("predict", "input=cells.dat", "output=out.csv", f"method={method}", "reference=reference.txt").err
    )
    corrected, pure = dsae.read("out.csv").sortby("wavenumber"), cells.pure[inside][::8, axis >= 1100]
    assert np.median(shape_error(corrected.values, pure)) < 0.35


def test_awkward_paths_work(cli, cells_file):
    name = "é, [1] ${x} 'a' = b.npz"
    cells_file.rename(name)
    cli("predict", f"input={name}", "output=new folder/" + name.replace("$", r"\$"))
    cli("predict", f"input=[{name}]", "output=listed")
    assert dsae.read(f"new folder/{name}").shape == dsae.read(f"listed/{name}").shape == (20, 28, 701)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["input=absent.npz"], "absent.npz: there is no such file"),
        (["input=junk.mat"], "junk.mat: it is truncated"),
        (["input=mismatch.npz"], "mismatch.npz: there are 5 wavenumbers"),
        (["input=near.npz"], "near.npz: the spectra cover 600-800"),
        (["model=cut.safetensors"], "cut.safetensors is damaged"),
        (["model=flipped.safetensors"], "flipped.safetensors is damaged"),
        (["model=genral"], "no such model file"),
        (["ouput=x.npz"], "did you mean output?"),
        (["method=magic"], "choose from crmiesc"),
        (["method=me_emsc"], "needs one reference"),
        (["method=me_emsc", "reference=protein", "method.max_iter=many"], "must be a whole number"),
        (["reference=protein"], "the reference protein is no file"),
        (["output=out.docx"], "cannot write this kind"),
        (["output=cells.npz", "overwrite=true"], "is the input"),
        (["preprocess=[{name:savgol,windw:5}]"], "its arguments are window"),
        (["preprocess=[{name:savgol,window:wide}]"], "savgol"),
        (["preprocess=[savgol"], "close its brackets"),
        (["report=out.pdf"], "end the name with .html"),
        (["input=~nobody-here.npz"], "no such file"),
        (["method=emsc", "reference=protein", "model=fungi"], "uses a model only for reference=auto"),
        (["--input"], "write key=value"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_nothing(cli, cells_file, arguments, cause):
    Path("junk.mat").write_bytes(b"not a matrix" * 9)
    np.savez("mismatch.npz", spectra=np.zeros((3, 9)), wavenumbers=np.arange(1000, 1005))
    np.savez("near.npz", spectra=np.linspace(-0.1, 0.1, 50)[None], wavenumbers=np.linspace(600, 800, 50))
    model = (ROOT / "checkpoints/general.safetensors").read_bytes()
    Path("cut.safetensors").write_bytes(model[:-9])
    Path("flipped.safetensors").write_bytes(model[:-9] + bytes([model[-9] ^ 1]) + model[-8:])
    before = sorted(os.listdir())
    (line,) = cli("predict", "input=cells.npz", "output=out.npz", *arguments, code=1).err.splitlines()
    assert cause in line
    assert sorted(os.listdir()) == before


def test_training_is_suggested_for_unfamiliar_samples(cli, axis, cells_file):
    np.savez("foreign.npz", spectra=Simulator(axis, families=["random"]).pairs(30).raw, wavenumbers=axis)
    assert "dsae train" in cli("predict", "input=foreign.npz", "output=a.npz", "units=absorbance").out
    assert "corrected before" in cli("predict", "input=a.npz", "output=again.npz").err
    assert (dsae.read("again.npz")["status"] >= dsae.read("a.npz")["status"]).all()
    assert "dsae train" not in cli("predict", "input=cells.npz", "output=b.npz").out


def test_a_batch_finishes_around_a_bad_file_and_a_rerun_skips(cli, axis, scattered):
    for i, name in enumerate(["in/a/cell.dat", "in/a/cell.txt", "in/b/cell.dat"]):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        makers.table(name, axis, scattered[: i + 1])
    makers.envi("in/b/cube", scattered[:4].reshape(2, 2, -1), axis)
    Path("in/a/bad.mat").write_text("no")
    output = cli("predict", "input=in/*/*", "output=out/", code=1)
    assert "bad.mat" in output.err
    assert "4 corrected, 0 skipped as already done, 1 failed" in output.out
    assert sorted(dsae.read(path).size // len(axis) for path in Path("out").glob("*.npz")) == [1, 2, 3, 4]
    assert "0 corrected, 2 skipped" in cli("predict", "input=in/b", "output=out").out
    assert "overwrite=true" in cli("predict", "input=in/b", "output=out", "preprocess=[savgol]", code=1).err

    Path("later").mkdir()
    makers.table("later/cell.dat", axis, scattered[:5])
    cli("predict", "input=later", "output=out", "overwrite=true")
    assert len(list(Path("out").glob("*.npz"))) == 5


def test_results_beside_their_inputs_replace_nothing_and_are_not_corrected_again(cli, cells_file):
    original = cells_file.read_bytes()
    cli("predict", "input=.", "output=.", "overwrite=true")
    assert "0 corrected, 1 skipped" in cli("predict", "input=.", "output=.").out
    assert cells_file.read_bytes() == original


def test_killing_predict_leaves_the_earlier_result_and_nothing_that_looks_complete(cli, axis, cells, cells_file):
    cli("predict", "input=cells.npz", "output=out.zarr")
    earlier = dsae.read("out.zarr").values
    makers.envi("big", np.tile(cells.spectra, (10, 10, 1)), axis)
    process = script(
        "predict.py", "input=big.hdr", "output=out.zarr", "overwrite=true", "method=me_emsc", "reference=protein"
    )
    while not list(Path().glob(".*.partial/spectra")) and process.poll() is None:
        time.sleep(0.02)
    process.kill()
    finish(process, code=-9)
    assert [name for name in sorted(os.listdir()) if name[0] != "."] == ["big.hdr", "big.img", "cells.npz", "out.zarr"]
    np.testing.assert_array_equal(dsae.read("out.zarr"), earlier)


@pytest.mark.parametrize("suffix", ["npz", "h5", "zarr"])
def test_a_full_disk_gets_one_line_and_leaves_nothing(cells_file, general, axis, scattered, suffix):
    resource = pytest.importorskip("resource")
    general.transform(scattered, axis)
    process = script(
        "predict.py",
        "input=cells.npz",
        f"output=out.{suffix}",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (500_000, 500_000)),
    )
    (line,) = finish(process, code=1).splitlines()
    assert "could not be written" in line
    assert os.listdir() == ["cells.npz"]


@pytest.mark.parametrize("command", COMMANDS)
def test_help_gives_examples_and_options(cli, command):
    text = cli(command, "--help").out
    assert f"  dsae {command} " in text
    assert ("port=5006" if command == "app" else "overwrite=false") in text
    assert command in cli("--help").out


def test_heavy_libraries_load_only_when_needed(cells_file, axis, scattered):
    def loaded(*arguments):
        code = f"import sys; from dsae.cli.main import main; assert not main({list(arguments)})"
        code += "; print(*sys.modules, file=sys.stderr)"
        return set(
            subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stderr.split()
        )

    assert not loaded("predict", "--help") & {"numpy", "hydra", "torch"}
    heavy = {"torch", "pytorch_lightning", "sklearn", "matplotlib", "numba", "scipy", "dask", "hydra"}
    assert not loaded("predict", "input=cells.npz", "output=out.npz") & heavy
    makers.table("percent.dat", axis, 100 * 10 ** -scattered[:4])
    assert not loaded("predict", "input=percent.dat", "output=out.csv") & heavy


def test_a_result_says_how_the_units_of_its_input_were_decided(cli, axis, scattered):
    makers.table("percent.dat", axis, 100 * 10 ** -scattered[:4])
    cli("predict", "input=percent.dat", "output=out.h5")
    attrs = dsae.read("out.h5").attrs
    assert (attrs["units"], attrs["stored_units"]) == ("absorbance", "percent_transmittance")
    assert attrs["units_reason"] == dsae.read("percent.dat").attrs["units_reason"]
