"""Training on measured files, whose targets come from a classical method."""

import re
from pathlib import Path

import makers
import numpy as np
import pytest
from conftest import BRIEF

import dsae
from dsae import DSAE
from dsae.preprocess import SavitzkyGolay
from dsae.simulate import phantom

pytestmark = pytest.mark.usefixtures("small_pools")


@pytest.fixture
def measured(axis):
    """Three files of cells with some background, on slightly different grids."""
    for i, name in enumerate("abc"):
        own = axis + 0.3 * i
        image = phantom(own, (12, 12), seed=i)
        makers.table(
            f"{name}.dat", own, np.vstack([image.spectra[image.region > 0], image.spectra[image.region == 0][:5]])
        )
    return ["train", "data=measured", "data.files=[a.dat,b.dat,c.dat]", "data.reference=protein", *BRIEF]


def test_measured_files_are_filtered_cached_and_held_out_whole(cli, measured):
    first = cli(*measured, "output=one.safetensors").out
    assert 15 <= int(re.search(r"(\d+) background", first)[1]) < 40
    assert first.count("by me_emsc") == 3
    assert first.partition("to validate on from ")[2].splitlines()[0] in ("a.dat", "b.dat", "c.dat")
    assert cli(*measured, "output=two.safetensors", "model.width=32").out.count("from the cache") == 3
    assert cli(*measured, "output=three.safetensors", "method.max_iter=12").out.count("by me_emsc") == 3
    np.testing.assert_allclose(DSAE.load("one.safetensors").model_.range, (1004, 3800))


@pytest.mark.parametrize("method", ["crmiesc", "rmies_emsc"])
def test_other_methods_teach_groups_with_their_own_references(cli, measured, method):
    groups = "data.groups=[{files:[a.dat,b.dat],reference:protein},{files:[c.dat],reference:mammalian}]"
    output = cli("train", "data=measured", groups, f"method={method}", "output=m.safetensors", *BRIEF).out
    assert output.count(f"by {method}") == 3
    assert "from c.dat" not in output


def test_a_wider_range_is_cropped_so_that_the_general_model_is_fine_tuned(cli):
    wide = np.arange(800.0, 3800.0, 4.0)
    np.savez("wide.npz", spectra=phantom(wide, (24, 24)).spectra, wavenumbers=wide)
    arguments = ["train", "data=measured", "data.files=wide.npz", "data.reference=protein", "method=crmiesc", *BRIEF]
    assert "Fine-tuning" in cli(*arguments, "output=a.safetensors").out
    assert "from random weights" in cli(*arguments, "init=null", "output=b.safetensors").out
    assert [DSAE.load(f"{name}.safetensors").model_.range[0] for name in "ab"] == [880, 800]


def test_too_few_pairs_stop_with_advice(cli, measured):
    assert "lower method.tol" in cli(*measured, "data.filter.min_iterations=99", "output=m.safetensors", code=1).err
    assert not Path("m.safetensors").exists()


def test_a_model_repeats_the_steps_of_its_training_data(cli, measured, axis, scattered):
    cli(
        *measured,
        "output=m.safetensors",
        "preprocess=[{name:savgol,window:21},{name:crop,limits:[3000,1000]}]",
        "data.filter.min_iterations=1",
    )
    model, bare = (DSAE.load("m.safetensors", precision="float32") for _ in range(2))
    bare.model_.preprocess = []
    with pytest.warns(dsae.InputWarning, match="outside the model"):
        ours, by_hand = (
            model.transform(scattered, axis),
            bare.transform(SavitzkyGolay(axis, 21).transform(scattered), axis),
        )
    np.testing.assert_allclose(ours, by_hand, atol=1e-5)
    assert np.isnan(ours[:, axis > 3000]).all()
