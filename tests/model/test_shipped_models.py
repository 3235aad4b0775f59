"""The accuracy of the shipped models, on simulations and on public data."""

import runpy
import warnings

import numpy as np
import pytest
from scipy.ndimage import distance_transform_edt
from scipy.stats import spearmanr

import dsae
from dsae import DSAE, Status
from dsae.analysis import shape_error
from dsae.physics.bands import gaussians
from dsae.simulate import Simulator, microscope_image
from dsae.simulate.variation import Draws
from dsae.training.own_sample import Own


@pytest.fixture(scope="module")
def transflection():
    return DSAE.pretrained("transflection")


@pytest.fixture(scope="module")
def score(data):
    """The scorer that lies beside the public data."""
    scores = runpy.run_path(str(data.parent / "score.py"))["SCORES"]
    return lambda name, model: scores[name](model, data)


@pytest.mark.parametrize(("name", "limit"), [("images", 0.11), ("apertures", 0.10), ("mirror", 0.075)])
def test_the_error_is_low_and_trust_tells_it_in_each_geometry(score, general, transflection, name, limit):
    figures = score(name, transflection if name == "mirror" else general)
    assert figures["error"] <= limit
    assert 0.8 <= figures["overconfidence"] <= 1.25
    assert figures["trusted_but_wrong"] <= 0.05


def test_measured_cells_lose_their_gain_and_keep_their_chemistry(score, general):
    assert score("protein", general)["amide_a_spread"] <= 0.14
    kept = score("cells", general)
    assert min(kept["lipid_kept"], kept["ester_kept"], kept["phosphate_kept"]) >= 0.96
    assert kept["silent_smoothed"] <= 0.038


# The cells are transmission spectra, and from their fingerprint alone the transflection model presumes a thin film.
@pytest.mark.parametrize(("name", "most_moved"), [("general", 0.10), ("transflection", 0.22)])
def test_fine_structure_depends_neither_on_noise_nor_on_a_bands_size(score, name, most_moved):
    figures = score("steady", DSAE.pretrained(name))
    assert figures["under_noise"] == pytest.approx(1, abs=0.03)
    assert figures["weak_over_strong"] == pytest.approx(1, abs=0.08)
    assert figures["range_moves_ratio"] <= most_moved


def test_weak_bands_and_second_derivatives_are_kept(score, general):
    figures = score("fine", general)
    for region in ("fingerprint", "silent", "stretch"):
        assert figures[f"weak_band_{region}"] == pytest.approx(1, abs=0.1)
    assert figures["curvature_error"] <= 0.17
    assert figures["amide_curvature_worst"] <= 0.30
    assert figures["unscattered_curvature_worst"] <= 0.15
    assert figures["unscattered_error"] <= 0.06
    assert figures["error"] <= 0.12


def test_each_window_is_corrected_well(score, general):
    assert max(score("windows", general).values()) <= 0.13


def test_a_halo_is_not_ok_and_a_cell_is(general, axis):
    image = microscope_image(axis, "round", (18, 18), noise=0.0003, seed=2)
    status = general.transform(image.spectra, axis, details=True)[1].status
    halo = distance_transform_edt(np.tile(image.thickness_um == 0, (3, 3)))[18:36, 18:36] >= 3
    assert (status[halo] != Status.OK).mean() > 0.95
    assert (status[image.thickness_um > 1] == Status.OK).mean() > 0.95


def scattered_by(shapes, pure, axis, mirror):
    """Raw spectra of one material. The optics and the noise are the same in each call."""
    source = Own(wavenumbers=axis, spectra=pure[None], held_out=pure[None], mirror=mirror, objects=1, shapes=shapes)
    simulator = source.simulator_for(pure[None], axis, [7])
    chemistry = simulator.chemistry

    def unvaried(count):
        copies = chemistry._own.repeat(count, 0).clip(0)
        return chemistry._materials(chemistry._extended(Draws(chemistry.rng, count), copies))

    chemistry.draw = unvaried
    made = simulator.pairs(96)
    return made.raw[made.status == Status.OK]


@pytest.mark.parametrize(("name", "median", "worst_tenth"), [("general", 0.11, 0.245), ("transflection", 0.102, 0.215)])
def test_on_simulations_the_error_is_low_and_trust_tells_it(axis, name, median, worst_tenth):
    families = ["mammalian", "tissue", "bacteria", "fungi", "plant"]
    made = Simulator(axis, 2024, families, mirror=name == "transflection").pairs(512)
    corrected, details = DSAE.pretrained(name).transform(made.raw, axis, details=True)
    error, claimed = shape_error(corrected, made.pure), 0.2 * np.sqrt(1 / details.trust.clip(1e-6) - 1)
    assert np.median(error) < median
    assert np.quantile(error, 0.9) < worst_tenth
    assert (details.status == Status.OK).mean() > 0.9
    assert 0.75 < np.median(error / claimed) < 1.25
    assert spearmanr(error, claimed).statistic > 0.6


@pytest.mark.parametrize(
    ("name", "shapes"), [("general", ["sphere", "flattened", "edge"]), ("transflection", ["film"])]
)
def test_on_simulations_weak_bands_keep_their_height(axis, name, shapes):
    model, plain = DSAE.pretrained(name), dsae.reference_spectrum("mammalian", axis)
    bands = 0.02 * gaussians(axis, np.array([1155, 1740, 2100, 2230, 3010]), 20)
    raws = (scattered_by(shapes, pure, axis, name == "transflection") for pure in (plain, plain + bands.sum(0)))
    before, after = (model.transform(raw, axis) for raw in raws)
    change = (after - before) * (plain @ plain) / (before @ plain)[:, None]
    # In the second derivative, which a smooth change of the baseline or the gain hardly touches.
    heights = np.linalg.lstsq(np.diff(bands, 2).T, np.diff(change, 2).T)[0]
    kept = np.median(heights, axis=1)
    assert 0.78 < kept.min() <= kept.max() < 1.1
    assert kept.mean() > 0.84
    assert np.median(abs(heights - 1), axis=1).max() < 0.22


CHANGES = {
    "water": lambda axis: 0.3 * dsae.reference_spectrum("water", axis),
    "lipid": lambda axis: 0.2 * dsae.reference_spectrum("lipid", axis),
    "beta sheet": lambda axis: np.array([0.15, -0.15]) @ gaussians(axis, np.array([1628, 1656]), 28),
    "nitrile": lambda axis: 0.15 * gaussians(axis, np.array([2230]), 16)[0],
}
# What resembles a gain or a dispersive shift is partly taken for one. The model cards give the shares.
LEAST_KEPT = {"water": 0.6, "lipid": 0.85, "beta sheet": 0.7, "nitrile": 0.92}
LEAST_KEPT_ON_A_MIRROR = LEAST_KEPT | {"water": 0.75, "beta sheet": 0.6}


@pytest.mark.parametrize("mirror", [False, True])
@pytest.mark.parametrize("name", CHANGES)
def test_a_real_difference_comes_through(general, transflection, axis, name, mirror):
    plain, change = dsae.reference_spectrum("mammalian", axis), CHANGES[name](axis)
    model = transflection if mirror else general
    shapes = ["film"] if mirror else ["adherent", "round", "hyphae"]
    raws = (scattered_by(shapes, pure, axis, mirror) for pure in (plain, plain + change))
    before, after = (model.transform(raw, axis).mean(0) for raw in raws)
    amounts = np.linalg.lstsq(np.column_stack([before * (plain @ plain) / (before @ plain), change]), after)[0]
    assert (LEAST_KEPT_ON_A_MIRROR if mirror else LEAST_KEPT)[name] < amounts[1] / amounts[0] < 1.3


def test_each_model_suits_its_own_slide_and_says_when_it_is_given_the_other(general, transflection, axis):
    films, cells = (Simulator(axis, 5, ["tissue"], mirror=mirror).pairs(200) for mirror in (True, False))
    for own, other, pairs, advice in (
        (transflection, general, films, "transflection"),
        (general, transflection, cells, "general"),
    ):
        with warnings.catch_warnings():
            warnings.filterwarnings("error", ".*look like")
            right = own.transform(pairs.raw, axis)
        with pytest.warns(dsae.InputWarning, match=f"model={advice}"):
            wrong = other.transform(pairs.raw, axis)
        assert np.median(shape_error(right, pairs.pure)) < 0.96 * np.median(shape_error(wrong, pairs.pure))


def test_no_file_of_measured_cells_is_taken_for_transflection(general, data):
    files = list(data.glob("measured/cells/*.dat"))
    assert files
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        for file in files:
            dsae.correct(dsae.read(file), general)
    assert not [warning for warning in said if "transflection" in str(warning.message)]
