"""ME-EMSC, RMieS-EMSC and CRMieSC, beside published outputs and their plain versions."""

import numpy as np
import pytest
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score

import dsae
from dsae import CRMieSC, MeEMSC, RMieSEMSC, Status
from dsae.analysis import amide_position, shape_error, synthetic_score
from dsae.classical.curves import BassanCurves, KonevskikhCurves
from dsae.classical.reference import make_frame
from dsae.classical.silent import Nodes
from dsae.classical.subspace import MieSubspace, SvdDecomposer
from dsae.simulate import pissot_pairs, solheim_pairs


def separation(spectra, axis, groups):
    region = spectra[:, (axis > 1000) & (axis < 1400)]
    return adjusted_rand_score(groups, KMeans(2, n_init=10, random_state=0).fit_predict(region))


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("run", "options"), list(enumerate([{}, {"n_components": 14}, {"max_iter": 1}])))
def test_me_emsc_matches_the_authors_matlab_code(data, run, options, order):
    def load(name):
        return np.genfromtxt(data / f"oracles/matlab-me-emsc/MieStd{name}.csv", delimiter=",")[:, 1:]

    (axis, raw), reference = load("1_rawSpec"), load("2_refSpec")
    corrector = MeEMSC(
        np.interp(axis, *reference)[::order],
        axis[::order],
        stop_criterion="matlab",
        dtype="float64",
        **{"max_iter": 45} | options,
    )
    corrected, details = corrector.transform(raw[::order], details=True)
    np.testing.assert_allclose(corrected[::order][::20], load("3_corr")[run], atol=1e-9)
    np.testing.assert_allclose(details.residuals[::order][::20], load("5_residuals")[run], atol=1e-9)
    assert details.n_iterations == load("6_niter")[run, 0]


@pytest.mark.parametrize(("dtype", "count", "tolerance"), [("float64", 4, 1e-9), ("float32", 60, 1e-3)])
@pytest.mark.parametrize("name", ["me_emsc", "me_emsc_weighted"])
def test_me_emsc_matches_biospectools(oracle, name, dtype, count, tolerance):
    weights = dsae.tanh_weights(oracle.wavenumbers) if "weighted" in name else None
    corrected, details = MeEMSC(oracle.reference, oracle.wavenumbers, weights=weights, dtype=dtype).transform(
        oracle.spectra[:count], details=True
    )
    np.testing.assert_allclose(corrected, getattr(oracle, name)[:count], atol=tolerance)
    np.testing.assert_array_equal(details.n_iterations, getattr(oracle, f"{name}_iterations")[:count])


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [
        ({}, 1e-3),
        # The last of twelve components are near the precision of float32, whose rounding varies with the libraries.
        ({"n_components": 12}, 2e-3),
        ({"n0s": [1.2, 1.3, 1.5], "radiuses": [3, 6, 9]}, 1e-3),
    ],
)
def test_the_kernel_agrees_with_the_plain_version(axis, scattered, options, tolerance):
    fast, plain = (
        MeEMSC("protein", axis, dtype=dtype, **options).transform(scattered[:4]) for dtype in ("float32", "float64")
    )
    np.testing.assert_allclose(fast, plain, atol=tolerance)


@pytest.mark.parametrize("curves", [KonevskikhCurves(), BassanCurves(), BassanCurves([1.3], [4, 4, 7], amplitudes=4)])
def test_a_few_weighted_curves_span_what_the_whole_family_does(axis, curves):
    """The phase of Bassan's strongest curves is zero at one channel, where the closed form would give a spike."""
    guesses = np.outer([0.3, 1, 4, 0, np.nan], dsae.reference_spectrum("fungi", axis))
    fast, plain = found = np.empty((2, len(guesses), 5, len(axis)))
    for dtype, out in zip(("float32", "float64"), found, strict=True):
        subspace = MieSubspace(make_frame("protein", axis), curves, SvdDecomposer(5), None, dtype=dtype)
        with np.errstate(invalid="ignore", divide="ignore"):
            subspace.components(guesses, out)
    np.testing.assert_allclose(fast[:3] @ plain[:3].mT @ plain[:3], fast[:3], atol=1e-4)
    np.testing.assert_allclose(np.linalg.norm(fast[:3], axis=2), 1, atol=1e-3)
    assert np.isnan(found[:, 3:]).all()


@pytest.mark.parametrize("curves", [KonevskikhCurves(), KonevskikhCurves(radiuses=[5, 12, 25]), BassanCurves()])
@pytest.mark.parametrize("edges", ["soft", "hard"])
def test_nodes_in_the_silent_regions_give_the_components_of_all_channels(axis, curves, edges):
    weights = dsae.tanh_weights(axis) if edges == "soft" else 1.0 * ((axis < 1700) | (axis > 2900))
    noisy = dsae.reference_spectrum("fungi", axis) + 0.02 * np.random.default_rng(0).standard_normal((3, len(axis)))
    found = []
    for dtype in ("float32", "float64"):
        subspace = MieSubspace(make_frame("protein", axis), curves, SvdDecomposer(5), weights, dtype=dtype)
        out = np.empty((len(noisy), 5, len(subspace.nodes.factors)))
        subspace.components(subspace.prepare(noisy), out)
        found.append(subspace.nodes.spread(out))
        assert (out.shape[2] < len(axis)) == (dtype == "float32")
    fast, plain = found
    np.testing.assert_allclose(fast @ plain.mT @ plain, fast, atol=1e-4)


def test_bands_are_no_silent_region_because_others_weigh_far_more(axis):
    weights = np.where(axis < 1100, 1e4, 1.0)
    assert len(Nodes(axis, weights, turning=0.004).factors) == len(axis)


def test_a_gap_in_the_axis_keeps_its_width_in_kramers_kronig(axis):
    kept, reference = (axis < 1900) | (axis > 2600), dsae.reference_spectrum("protein", axis)
    whole, cut = (KonevskikhCurves().generate(reference[at], axis[at]) for at in (slice(None), kept))
    np.testing.assert_allclose(cut, whole[:, kept], atol=0.01)


def test_the_parts_of_me_emsc_can_be_replaced(axis, scattered):
    class Cosines:
        def generate(self, pure_absorbance, wavenumbers):
            return np.cos(np.arange(1, 4)[:, None] * wavenumbers / 900)

    class AsTheyAre:
        def find_orthogonal_components(self, curves):
            return curves

    class Twice(dsae.BaseStopCriterion):
        def _stop(self):
            return len(self.scores) == 2

    corrector, reference = MeEMSC("protein", axis), dsae.reference_spectrum("protein", axis)
    corrector.mie_generator, corrector.mie_decomposer, corrector.stop_criterion = Cosines(), AsTheyAre(), Twice()
    np.testing.assert_allclose(corrector.transform(reference + 0.02 * np.cos(axis / 450)), reference, atol=1e-9)
    details = corrector.transform(scattered[:3], details=True)[1]
    assert (details.n_mie_components, details.n_iterations.max()) == (3, 2)


def test_tanh_weights_turn_at_their_inflection_points():
    weights = dsae.tanh_weights([1500, 2000, 2200, 2400, 3000, 3600, 3900], (3600, 2000, 2400))
    np.testing.assert_allclose(weights, [1, 0.5, 0, 0.5, 1, 0.5, 0], atol=1e-6)


def test_an_inverted_correction_is_flagged(axis):
    details = MeEMSC("protein", axis).transform(
        1 - dsae.reference_spectrum("protein", axis), details=True, check_correlation=False
    )[1]
    assert details.status == Status.NOT_CONVERGED


@pytest.fixture(scope="module")
def solheim(oracle):
    return oracle.wavenumbers, *solheim_pairs(oracle.spectra, oracle.wavenumbers, 50)


def test_solheims_groups_separate_only_after_correction(solheim):
    axis, made, groups = solheim
    corrected = MeEMSC("matrix_protein", axis, weights=dsae.tanh_weights(axis)).transform(made.raw)
    assert separation(made.raw, axis, groups) < 0.2
    assert separation(corrected, axis, groups) == 1


@pytest.mark.parametrize("displacement", [-8, 0, 8])
def test_amide_i_returns_even_from_a_displaced_reference(solheim, displacement):
    axis, made, _ = solheim
    reference = dsae.reference_spectrum("matrix_protein", axis - displacement * np.exp(-(((axis - 1655) / 70) ** 2)))
    corrected = MeEMSC(reference, axis, weights=dsae.tanh_weights(axis)).transform(made.raw)
    assert abs(amide_position(reference, axis) - amide_position(made.pure, axis)).mean() >= 0.8 * abs(displacement)
    assert abs(amide_position(corrected, axis) - amide_position(made.pure, axis)).mean() < 2


def test_rmies_recovers_bassans_spectra_and_groups(data):
    raw = dsae.read(data / "truth/bassan-2010.mat", "absorbance", variable="Sc_Spectra").sel(
        wavenumber=slice(1000, None)
    )
    axis, groups = raw["wavenumber"].values, [name[:4] for name in raw["name"].values]
    pure = dsae.read(data / "truth/bassan-2010.mat", "absorbance", variable="Spectra").sel(wavenumber=axis)
    corrected = RMieSEMSC(dsae.read(data / "references/matrigel.mat"), axis).transform(raw.values)
    assert np.median(shape_error(corrected, pure.values)) < 0.15
    assert separation(raw.values, axis, groups) < 0.2
    assert separation(corrected, axis, groups) == 1


@pytest.mark.parametrize("step", [1, 2])
def test_crmiesc_keeps_the_bands_upright_where_me_emsc_turns_them_over(axis, cells, step):
    kept, inside = np.flatnonzero(axis <= 1800)[::step], cells.region > 0
    raw, pure = cells.spectra[inside][:, kept], cells.pure[inside][:, kept]
    corrected, details = CRMieSC("protein", axis[kept]).transform(raw, details=True)
    assert np.median(MeEMSC("protein", axis[kept]).transform(raw[::10], details=True)[1].scale) < 0
    assert (details.status == Status.OK).mean() > 0.9
    ester = abs(axis[kept] - 1744).argmin()
    assert np.corrcoef(corrected[:, ester], pure[:, ester])[0, 1] > 0.5


def test_crmiesc_is_within_5_percent_of_the_error_of_octavvs(truth, oracle):
    corrected = CRMieSC((oracle.wavenumbers, oracle.reference), truth.wavenumbers).transform(truth.spectra)
    assert np.median(shape_error(corrected, truth.pure)) <= 1.05 * 0.287


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"curves": "konevskikh"},
        {"mixing": True},
        {"pixel_reference": False},
        {"stabilize": False},
        {"auto_stop": False},
    ],
)
def test_crmiesc_removes_pissots_scatter_and_repeats(axis, options):
    made = pissot_pairs(axis, 60)
    corrector = CRMieSC("lignin", axis, n_clusters=5, max_iter=9, **options)
    corrected, details = corrector.transform(made.raw, details=True)
    assert synthetic_score(corrected, made.raw, made.pure) < 0.01
    assert len(set(details.clusters)) > 1
    np.testing.assert_array_equal(corrected, corrector.set_params(n_jobs=3).transform(made.raw))
