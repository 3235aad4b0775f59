"""How often a study finds a false or a true difference. Run with -s to see the rates that the manual quotes."""

import os

import numpy as np
import pytest
from scipy import stats
from sklearn.decomposition import PCA

import dsae
from dsae.analysis.study import samples
from dsae.analysis.study.classifier import check_classifier
from dsae.analysis.study.comparison import compare_means
from dsae.analysis.study.design import Group, Units, difference, dose_series, pair_up
from dsae.spectra.measures import BAND_SETS, Band

AXIS = np.arange(1000.0, 3601.0, 10.0)
RANGES = {"amide_I": (1600, 1700), "ester": (1720, 1770), "phosphate": (1185, 1290), "lipid": (2820, 3000)}
BANDS = {name: Band(limits) for name, limits in RANGES.items()}
RATIOS = ["lipid/amide_I", "phosphate/amide_I"]
AMOUNTS = {"protein": 1.0, "phospholipid": 0.2, "nucleic_acid": 0.2, "carbohydrate": 0.1}
COMPOUNDS = np.array([amount * dsae.reference_spectrum(name, AXIS) for name, amount in AMOUNTS.items()])
STUDIES = 300
# Groups, and replicates.
DESIGNS = {
    "3 and 3 files": ("aaabbb", None),
    "6 and 6 files": ("a" * 6 + "b" * 6, None),
    "3 and 12 files": ("aaa" + "b" * 12, None),
    "4 groups of 4 files": ("abcd" * 4, None),
    "4 and 4 replicates of 3 files": ("aaaabbbb" * 3, "12345678" * 3),
    "8 paired replicates": ("a" * 8 + "b" * 8, "12345678" * 2),
    "partly paired": ("a" * 6 + "b" * 6, "123456345678"),
}
DOSES = [Group(str(dose), dose=dose) for dose in (0, 1, 10, 100)]
LINES = [Group(name, line) for line in "xy" for name in "abc"]
# Groups, replicates, and the control. They are tested on the set for cells.
FURTHER_DESIGNS = {
    "5 and 5 files": ("ab" * 5, None, None),
    "a control and 3 groups of 4 files": ("abcd" * 4, None, "b"),
    "2 splits of 3 groups of 3 files": (LINES * 3, None, None),
    "2 splits with a control, 4 paired replicates": (LINES * 4, "111111222222333333444444", "a"),
    "4 doses of 3 files": (DOSES * 3, None, "0"),
    "6 doses of 1 file": ([Group(str(dose), dose=dose) for dose in range(6)], None, None),
    "4 doses in 4 paired replicates": (DOSES * 4, "1111222233334444", "0"),
}
FURTHER_STUDIES = int(os.environ.get("STUDIES", "40"))


def file_means(rng, groups, replicates):
    """Each compound varies log-normally by 5 % between files and 10 % between replicates, under noise and a slope."""
    amounts = rng.lognormal(0, 0.05, (len(groups), len(COMPOUNDS)))
    if replicates:
        amounts *= rng.lognormal(0, 0.1, (10, len(COMPOUNDS)))[list(map(int, replicates))]
    means = amounts @ COMPOUNDS + rng.normal(0, 0.002, (len(groups), 1)) * np.linspace(0, 1, len(AXIS))
    means += rng.normal(0, 0.002, means.shape)
    return means / np.linalg.norm(means, axis=1, keepdims=True)


def compared(means, groups, replicates=None, **options):
    return compare_means(means, AXIS, Units.from_groups(groups, replicates), BANDS, RATIOS, shuffles=199, **options)


@pytest.mark.parametrize("design", DESIGNS)
def test_groups_from_one_population_differ_no_more_often_than_the_level(design):
    groups, replicates = DESIGNS[design]
    rng = np.random.default_rng(list(DESIGNS).index(design))
    false = sum(
        compared(file_means(rng, groups, replicates), groups, replicates, seed=i).differ for i in range(STUDIES)
    )
    print(f"\n{design}: {false} of {STUDIES} studies have a false finding")
    assert false <= 0.05 * STUDIES


@pytest.mark.parametrize("design", FURTHER_DESIGNS)
def test_controls_splits_and_doses_keep_to_the_level(design):
    groups, replicates, control = FURTHER_DESIGNS[design]
    rng = np.random.default_rng(list(FURTHER_DESIGNS).index(design))
    cells = BAND_SETS["cells"]
    units = Units.from_groups(groups, replicates)
    false = 0
    for seed in range(FURTHER_STUDIES):
        means = file_means(rng, groups, replicates)
        found = compare_means(means, AXIS, units, cells.bands, cells.ratios, seed=seed, shuffles=199, control=control)
        false += found.differ
    print(f"\n{design}: {false} of {FURTHER_STUDIES} studies have a false finding")
    assert any(each.pairing.testable for each in found.compared)
    assert false <= stats.binom.isf(0.05, FURTHER_STUDIES, 0.05)


def test_a_trend_agrees_with_scipy():
    values = np.random.default_rng(0).normal(size=(12, 30))
    doses = np.array([group.dose for group in DOSES * 3], float)
    found = difference(values, dose_series(Units.from_groups(DOSES * 3), None), 0.05)
    lines = [stats.linregress(doses, column) for column in values.T]
    np.testing.assert_allclose(found.first, [line.intercept for line in lines])
    np.testing.assert_allclose(found.estimate, [100 * line.slope for line in lines])
    # HC3's variance is the sum of the squared changes that leaving out each unit makes.
    others = ~np.eye(12, dtype=bool)
    slopes = np.array([np.polyfit(doses[kept], values[kept], 1)[0] for kept in others])
    errors = np.maximum(np.linalg.norm(slopes - found.estimate / 100, axis=0), [line.stderr for line in lines])
    np.testing.assert_allclose(found.p, 2 * stats.t.sf(abs(found.estimate) / 100 / errors, 10))

    paired = difference(values, dose_series(Units.from_groups(DOSES * 3, "111122223333"), None), 0.05)
    slopes = [np.polyfit(doses[:4], own, 1)[0] for own in np.split(values, 3)]
    np.testing.assert_allclose(paired.p, stats.ttest_1samp(slopes, 0).pvalue)


@pytest.mark.parametrize(
    ("groups", "replicates", "expected"),
    [
        (DOSES, None, (False, False, [])),
        (DOSES[:2] * 5, None, (False, False, [])),
        (DOSES * 2, "11112222", (False, False, [])),
        (DOSES * 3 + DOSES[:1], "1111222233334", (True, True, ["4"])),
        (DOSES * 2, "11234567", (True, False, ["1"])),
    ],
)
def test_a_trend_needs_doses_and_independent_units_enough(groups, replicates, expected):
    series = dose_series(Units.from_groups(groups, replicates), None)
    assert (series.testable, series.paired, series.unused) == expected


@pytest.mark.parametrize(("files", "least"), [(3, 30), (4, 90)])
def test_a_change_of_a_tenth_in_one_band_is_found_given_files_enough(files, least):
    rng = np.random.default_rng(files)
    groups = "a" * files + "b" * files
    found = []
    for _ in range(100):
        means = file_means(rng, groups, None)
        means[files:] *= np.where((AXIS >= 1185) & (AXIS <= 1290), 1.1, 1)
        findings = compared(means, groups).findings
        found.append(any("phosphate" in each.measure and each.direction == "higher" for each in findings))
    print(f"\n{files} files a group: found in {sum(found)} of 100")
    assert sum(found) > least


@pytest.mark.parametrize("replicates", [None, "1234554321"])
def test_intervals_and_p_values_agree_with_scipy(replicates):
    values = np.random.default_rng(0).normal(size=(10, 40)) * np.repeat([1, 3], 5)[:, None]
    groups = "aaaaabbbbb" if replicates else "aaaaaaabbb"
    found = difference(values, pair_up(Units.from_groups(groups, replicates), 0, 1), 0.05, penalty=4)
    if replicates:
        tests = [stats.ttest_rel(values[:4:-1], values[:5])]
    else:
        tests = [stats.ttest_ind(values[7:], values[:7], equal_var=equal) for equal in (True, False)]
    np.testing.assert_allclose(found.p, np.minimum(1, 4 * np.max([test.pvalue for test in tests], axis=0)))
    highs = [test.confidence_interval(1 - 0.05 / 4).high for test in tests]
    np.testing.assert_allclose(found.estimate + found.margin, np.max(highs, axis=0))


@pytest.mark.parametrize(
    ("replicates", "sizes", "paired", "testable", "unused"),
    [
        ("12341235", (3, 3), True, True, ["4", "5"]),
        ("12344567", (3, 3), False, True, ["4"]),
        ("12341256", (4, 4), False, False, []),
        ("11112222", (1, 1), False, False, []),
    ],
)
def test_groups_are_compared_on_shared_or_unshared_replicates(replicates, sizes, paired, testable, unused):
    pairing = pair_up(Units.from_groups("aaaabbbb", replicates), 0, 1)
    assert (len(pairing.first), len(pairing.second)) == sizes
    assert (pairing.paired, pairing.testable, pairing.unused) == (paired, testable, unused)


def test_two_files_a_group_give_no_finding_however_far_apart():
    means = file_means(np.random.default_rng(0), "aabb", None) * np.array([[1], [1], [5], [5]])
    comparison = compared(means, "aabb")
    assert not comparison.differ
    assert comparison.classifier is None
    assert np.isnan(comparison.contrasts[0].windows.margin).all()


def test_the_classifier_beats_chance_only_with_a_signal_and_units_enough():
    rng = np.random.default_rng(0)

    def check(groups, signal):
        units = Units.from_groups(groups)
        features = rng.normal(size=(len(groups), 200)) + signal * units.group[:, None]
        return check_classifier(features, units, 0.05, 5, seed=0, shuffles=999)

    clear = check("abc" * 8, 2)
    assert (clear.accuracy, clear.chance, clear.p) == (1, pytest.approx(1 / 3), 0.005)
    # With 200 features, units that were not held out would all be right.
    assert np.mean([check("ab" * 5, 0).accuracy for _ in range(10)]) < 0.6
    few = check("ab" * 3, 2)
    assert few.accuracy == 1
    assert few.p == few.least_p == pytest.approx(5 * 2 / 20, abs=0.12)


def test_running_sums_give_the_components_of_all_spectra_at_once(monkeypatch):
    rng = np.random.default_rng(0)
    rows = 1e4 + rng.normal(size=(90, 4)) @ COMPOUNDS
    plain = PCA(3, svd_solver="full").fit(rows)
    for most, tolerance in ((3000, 1e-8), (200, 0.1)):
        monkeypatch.setattr(samples, "_MOST_CHANNELS", most)
        sums = samples.Covariance(len(AXIS))
        for block in np.split(rows, [1, 1, 40]):
            sums.add(block)
        found = sums.components(3)
        np.testing.assert_allclose(abs((found.loadings * plain.components_).sum(1)), 1, atol=tolerance)
        np.testing.assert_allclose(found.explained, plain.explained_variance_ratio_, atol=tolerance)
        np.testing.assert_allclose(sums.variance, rows.var(0), atol=1e-9)
