"""The second pass: what it cannot do with any weights, and what the shipped models gain by it."""

import warnings

import numpy as np
import pytest
import torch

import dsae
from dsae import DSAE
from dsae.analysis import shape_error
from dsae.model.filters import optics_grid
from dsae.model.model_file import Model
from dsae.model.networks.build import new_network
from dsae.model.references import References
from dsae.physics.bands import gaussians
from dsae.spectra.axis import within

FINE_AXIS = np.arange(900.0, 3900.0, 2.0)
RAW = 0.3 + 1e-4 * FINE_AXIS + np.array([[1, 0.5], [0.2, 1]]) @ gaussians(FINE_AXIS, np.array([1080, 2920]), 20)

pytestmark = pytest.mark.filterwarnings("ignore::dsae.InputWarning")


def with_random_weights(seed, spread, engine="torch"):
    torch.manual_seed(seed)
    grid, architecture = optics_grid(880, 4000), {"name": "optics", "width": 32, "depth": 1, "second_pass": True}
    weights = new_network(architecture, grid).state_dict()
    tensors = {name: (spread * torch.randn_like(values)).numpy() for name, values in weights.items()}
    # The heads find material, so that no result is NaN.
    for name in ("heads.2.weight", "second.heads.2.weight", "second.heads.2.bias"):
        tensors[name] *= 0
    tensors["heads.2.bias"][:] = 0, -3, -20, -20, -20
    model = Model(architecture, grid, (880.0, 4000.0), {"rms": 0.3}, tensors)
    return DSAE._from_model(model, precision="float32", engine=engine)


def references_of(*names):
    return References(FINE_AXIS, np.array([dsae.reference_spectrum(name, FINE_AXIS) for name in names]))


@pytest.mark.parametrize("spread", [0.1, 1, 10])
@pytest.mark.parametrize("seed", range(3))
def test_no_weights_draw_a_band_or_let_one_of_the_reference_through(seed, spread):
    bands = gaussians(FINE_AXIS, np.array([1080, 1550, 1740, 2100, 2920]), 20)
    reference = References(FINE_AXIS, bands.sum(0, keepdims=True))
    model = with_random_weights(seed, spread)
    corrected = model.transform(RAW, FINE_AXIS, reference=reference)
    assert not np.allclose(corrected, model.transform(RAW, FINE_AXIS), atol=1e-3)
    corrected /= abs(corrected).max(1, keepdims=True)
    sharpness = abs(np.diff(corrected, 2)) / abs(np.diff(bands[1], 2)).max()
    # A product of three splines with a knot every 64 cm⁻¹ bends at most a third as sharply as those bands.
    assert sharpness[:, within(FINE_AXIS[1:-1], (1450, 2200))].max() < 0.33


@pytest.mark.parametrize("limits", [(1000, 3800), (1000, 1800)])
@pytest.mark.parametrize("own_range", [(900, 3900), (1200, 3000)])
def test_the_kernel_agrees_with_torch(pairs, axis, limits, own_range):
    kept, known = within(axis, limits), within(FINE_AXIS, own_range)
    references = References(FINE_AXIS[known], references_of("mammalian", "fungi", "plant").spectra[:, known])
    (fast, ours), (plain, theirs) = (
        DSAE.pretrained(precision="float32", engine=engine).transform(
            pairs.raw[:45, kept], axis[kept], True, references
        )
        for engine in ("auto", "torch")
    )
    np.testing.assert_allclose(fast, plain, atol=2e-3)
    np.testing.assert_allclose([ours.scale, ours.trust], [theirs.scale, theirs.trust], rtol=2e-3, atol=1e-3)


def test_the_result_is_independent_of_gain_and_offset(general, scattered, axis):
    references = references_of("mammalian")
    plain, other = (general.transform(raw, axis, reference=references) for raw in (scattered, 0.3 * scattered + 0.2))
    np.testing.assert_allclose(other, plain, atol=5e-3)


@pytest.mark.parametrize("centre", [1155, 1740, 2100])
def test_a_band_of_the_shipped_models_reference_does_not_reach_the_result(general, centre):
    pure, band = dsae.reference_spectrum("mammalian", FINE_AXIS), gaussians(FINE_AXIS, np.array([centre]), 20)[0]
    plain, led = (
        general.transform(pure, FINE_AXIS, reference=References(FINE_AXIS, (pure + h * band)[None])) for h in (0, 0.2)
    )
    seen, added = np.diff((led - plain) / plain.max(), 2), np.diff(0.2 * band, 2)
    assert abs(seen @ added / (added @ added)) < 0.02


def test_saturation_is_undone(general):
    pure = dsae.reference_spectrum("mammalian", FINE_AXIS)
    # A thick cell that covers most of the detector.
    raw = -np.log10(0.2 + 0.8 * 10 ** (-0.9 * pure))
    alone, helped = (general.transform(raw, FINE_AXIS, reference=given) for given in (None, references_of("mammalian")))
    assert shape_error(helped, pure) < 0.5 * shape_error(alone, pure)


def test_explain_describes_both_passes(general, scattered, axis):
    corrected, details = general.transform(scattered, axis, details=True, reference="auto")
    optics, first = (general.explain(scattered, axis, reference) for reference in (details.references, None))
    rebuilt = optics.baseline + optics.gain * corrected * details.scale[:, None] + optics.dispersion
    np.testing.assert_allclose(rebuilt, scattered, atol=1e-5)
    assert abs(optics.gain - first.gain).max() > 0.02
    # Whatever the curves got wrong would be left in the dispersion.
    assert optics.dispersion.std() < 1.2 * first.dispersion.std()


@pytest.fixture(scope="module")
def shapes(data):
    return dict(np.load(data / "truth/shapes.npz"))


def area_ratio(spectra, axis, limits):
    """The logarithm of a band's area over amide I's, each over the line between its ends."""
    bands = (spectra[:, within(axis, each)] for each in (limits, (1590, 1720)))
    area, amide = (band.mean(1) - (band[:, :2].mean(1) + band[:, -2:].mean(1)) / 2 for band in bands)
    return np.log(area / amide)


@pytest.mark.parametrize(("reference", "least", "most"), [(None, 0.2, 1), ("auto", 0, 0.07)])
def test_phosphate_does_not_follow_the_shape_of_bacteria(general, shapes, reference, least, most):
    axis, own = shapes["wavenumbers"], shapes["family"] == "bacteria"
    corrected = general.transform(shapes["spectra"][own], axis, reference=reference)
    errors = area_ratio(corrected, axis, (1185, 1290)) - area_ratio(shapes["pure"][own], axis, (1185, 1290))
    assert least <= np.ptp([np.median(errors[shapes["shape"][own] == shape]) for shape in set(shapes["shape"])]) <= most


def test_a_real_rise_of_lipid_in_a_few_cells_comes_through(general, shapes):
    axis, own = shapes["wavenumbers"], shapes["family"] == "bacteria"
    corrected = general.transform(
        np.vstack([shapes["spectra"][own], shapes["lipid_spectra"][::8]]), axis, reference="auto"
    )
    plain, changed = np.split(area_ratio(corrected, axis, (2820, 3000)), [own.sum()])
    true = area_ratio(shapes["lipid_pure"], axis, (2820, 3000)) - area_ratio(shapes["pure"][own], axis, (2820, 3000))
    assert np.median(changed - plain[::8]) / np.median(true) == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize("family", ["fungi", "hair", "wood"])
def test_a_rare_material_does_no_worse_than_alone(general, shapes, family):
    axis, own = shapes["wavenumbers"], shapes["family"] == family
    others = general.transform(shapes["spectra"][shapes["family"] == "bacteria"], axis, True, "auto")[1].references
    alone, among = (
        np.median(shape_error(general.transform(shapes["spectra"][own], axis, reference=given), shapes["pure"][own]))
        for given in (None, others)
    )
    assert among < 1.05 * alone


def test_a_gradient_between_two_materials_shows_no_step(general, axis):
    ends = np.array([dsae.reference_spectrum(name, axis) for name in ("mammalian", "plant")])
    shares = np.linspace(0, 1, 101)[:, None]
    pure = (1 - shares) * ends[0] + shares * ends[1]
    raw = 0.4 * pure * np.exp(-(axis - 1650) / 4000) + 1e-4 * axis
    with warnings.catch_warnings(action="ignore"):
        corrected = general.transform(raw, axis, reference=References(axis, ends))
    steps = np.linalg.norm(np.diff(corrected, axis=0), axis=1)
    assert (steps[1:] / steps[:-1]).max() < 1.5


def test_films_on_a_mirror_gain_by_references(data):
    films = np.load(data / "truth/transflection.npz")
    model = DSAE.pretrained("transflection")
    alone, helped = (
        np.median(shape_error(model.transform(films["spectra"], films["wavenumbers"], reference=given), films["pure"]))
        for given in (None, "auto")
    )
    assert helped < alone
