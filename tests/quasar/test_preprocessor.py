"""`Descatter` in Orange's learners, and on tables as Quasar makes them."""

import pickle

import numpy as np
import pytest
from Orange.classification import LogisticRegressionLearner, RandomForestLearner
from Orange.data import ContinuousVariable, DiscreteVariable, Domain, StringVariable, Table
from Orange.evaluation import CA, CrossValidation
from Orange.regression import PLSRegressionLearner
from orangecontrib.spectroscopy.data import getx
from orangecontrib.spectroscopy.preprocess import Cut

import dsae
from dsae.io.image import labelled
from dsae.io.writing import as_dataset
from dsae.physics.bands import water_vapour
from dsae.quasar import Descatter, preprocessor
from dsae.simulate import Simulator

pytestmark = pytest.mark.filterwarnings("ignore::dsae.InputWarning")
FILES = ["collagen.csv", "perkinelmer/4x4_pixel_PE_image.fsm"]


def table_of(axis, spectra, classes=None):
    features = [ContinuousVariable(f"{wavenumber:f}") for wavenumber in axis]
    target = None if classes is None else DiscreteVariable("family", ["mammalian", "plant"])
    return Table.from_numpy(Domain(features, target), spectra, classes)


@pytest.fixture(scope="module")
def families(axis):
    """The strongest spectra of each, so that none is background."""
    made = [
        Simulator(axis, seed=1, families=[name], shapes=["sphere"]).pairs(90).raw for name in ("mammalian", "plant")
    ]
    strong = [raw[np.argsort(raw.std(axis=1))[-30:]] for raw in made]
    return table_of(axis, np.vstack(strong), np.repeat([0, 1], 30))


@pytest.mark.parametrize("method", ["dsae", "me_emsc", "rmies_emsc", "crmiesc", "emsc"])
def test_each_method_gives_what_predict_does(opened, assert_same, cli, method):
    table, _ = opened(descending=True)
    cli("predict", "input=raw.tab", "output=out.npz", f"method={method}", *["reference=auto"] * (method != "dsae"))
    corrected = Descatter(method)(table)
    assert_same(corrected, as_dataset(dsae.read("out.npz")))
    again = table.transform(corrected.domain)
    np.testing.assert_array_equal(again.X, corrected.X)
    np.testing.assert_array_equal(again.metas.astype(float), corrected.metas.astype(float))
    np.testing.assert_array_equal(corrected.ids, table.ids)


@pytest.mark.parametrize("method", ["dsae", "me_emsc"])
def test_blocks_change_nothing(opened, monkeypatch, method):
    table, _ = opened()
    whole = Descatter(method)(table)
    monkeypatch.setattr(preprocessor, "_BLOCK", 56)
    shares = []
    np.testing.assert_allclose(Descatter(method)(table, shares.append).X, whole.X, atol=1e-4)
    assert shares == [0, 1 / 3, 2 / 3]


def test_a_saved_classifier_corrects_raw_spectra_by_itself(families, axis, general):
    descatter = Descatter(keep_fringes=True)
    model = pickle.loads(pickle.dumps(LogisticRegressionLearner()(descatter(families[::2]))))
    new = families[1::2]
    references = general.transform(families[::2].X, axis, details=True, reference="auto")[1].references
    by_hand = model.skl_model.predict_proba(general.transform(new.X, axis, reference=references))
    for given in (new, table_of(axis[::-1], new.X[:, ::-1])):
        np.testing.assert_allclose(model(given, model.Probs), by_hand, atol=1e-6)
    by_itself = descatter(new)
    np.testing.assert_allclose(model(by_itself, model.Probs), model.skl_model.predict_proba(by_itself.X), atol=1e-6)
    assert model(new[0]) == by_hand[0].argmax()
    assert abs(model.skl_model.predict_proba(new.X) - by_hand).max() > 0.1


def test_columns_of_other_settings_are_other_columns(families):
    ours, theirs = (Descatter(model=name)(families[:3]).domain[0] for name in ("general", "transflection"))
    assert families.domain[0] != ours != theirs


@pytest.mark.parametrize("method", ["dsae", "me_emsc"])
def test_cross_validation_works(families, method):
    learner = LogisticRegressionLearner(preprocessors=[Descatter(method)])
    results = CrossValidation(k=3)(families, [learner], suppresses_exceptions=False)
    assert CA(results)[0] > 0.9


@pytest.fixture(scope="module")
def with_holes(families, axis):
    """Channels beyond the model's range, a region that was cut out, an empty slide and a dead pixel."""
    wide = np.r_[axis, 6000 + 4 * np.arange(10)]
    spectra = np.pad(families.X, ((0, 0), (0, 10)), "edge")
    spectra[[3, 40]] = np.random.default_rng(0).normal(0, 1e-3, (2, len(wide)))
    spectra[7] = np.nan
    spectra[:, (wide > 2200) & (wide < 2500)] = np.nan
    return table_of(wide, spectra, families.Y)


@pytest.mark.parametrize(
    ("kind", "method"),
    [(LogisticRegressionLearner, "dsae"), (RandomForestLearner, "me_emsc"), (PLSRegressionLearner, "dsae")],
)
def test_cross_validation_runs_with_background_and_missing_channels(with_holes, kind, method):
    table = with_holes
    if kind is PLSRegressionLearner:
        table = Table.from_numpy(Domain(table.domain.attributes, ContinuousVariable("dose")), table.X, table.Y)
    learner = kind(preprocessors=[Descatter(method)])
    results = CrossValidation(k=3)(table, [learner], suppresses_exceptions=False)
    measured = ~np.isin(results.row_indices, [3, 7, 40])
    assert np.mean(np.rint(results.predicted[0]) == results.actual, where=measured) > 0.8


def test_a_learner_is_trained_on_no_background_and_the_corrected_data_keep_it_missing(with_holes):
    corrected = Descatter().correct(with_holes)
    assert np.flatnonzero(np.isnan(corrected.X).all(axis=1)).tolist() == [3, 7, 40]
    training = Descatter()(with_holes)
    np.testing.assert_array_equal(training.ids, np.delete(with_holes.ids, [3, 7, 40]))
    np.testing.assert_array_equal(training.X, np.delete(corrected.X, [3, 7, 40], 0)[:, ~np.isnan(corrected.X[0])])
    np.testing.assert_allclose(with_holes.transform(training.domain).X[3], training.X.mean(axis=0))


@pytest.mark.parametrize("name", [*FILES, "sample1.spa"])
def test_its_columns_have_the_names_of_those_of_a_tab(data, general, name):
    path = str(data / "formats" / name)
    image = dsae.read(path)
    dsae.write(dsae.correct(image, general), "out.tab")
    corrected = Descatter(units=image.attrs["stored_units"]).correct(Table(path))
    ours, theirs = ({each.name for each in table.domain.attributes} for table in (Table("out.tab"), corrected))
    assert ours == theirs


def test_vapour_is_decided_once_for_all_blocks_and_for_new_spectra(families, axis, assert_same, monkeypatch):
    humid = labelled(families.X[:12] + 0.05 * water_vapour(axis, 8), axis)
    table = table_of(axis, humid.values)
    expected = dsae.correct(humid)
    assert "vapour removed" in expected.attrs["chosen_automatically"]
    monkeypatch.setattr(preprocessor, "_BLOCK", 1)
    with pytest.warns(dsae.InputWarning, match="Water vapour was seen"):
        assert_same(Descatter()(table), expected, 1e-4)
    kept = Descatter(keep_vapour=True)(table)
    assert_same(table.transform(kept.domain), dsae.correct(humid, keep_vapour=True), 1e-4)


def test_the_model_is_chosen_for_the_slide(data, assert_same):
    image = dsae.read(data / "truth/transflection.npz")[:60]
    image["wavenumber"] = image["wavenumber"].round(6)
    corrected = Descatter()(table_of(image["wavenumber"].values, image.values))
    assert "transflection model" in corrected.attributes["dsae"]["chosen_automatically"]
    assert_same(corrected, dsae.correct(image), 1e-4)


def test_a_reference_is_learned_from_the_training_spectra_alone(families, axis, assert_same):
    training, new = families[:30], families[30:]
    domain = Descatter("emsc", reference="mean").correct(training).domain
    learned = dsae.EMSC("mean", axis).learned_from(training.X, axis)
    assert_same(new.transform(domain), dsae.correct(labelled(new.X, axis), learned))
    assert len(new[:0].transform(domain)) == 0


def test_transmittance_is_converted_also_for_new_spectra(families, axis, general):
    corrected = Descatter()(table_of(axis, 100 * 10**-families.X))
    np.testing.assert_allclose(corrected.X, general.transform(families.X, axis, reference="auto"), atol=5e-3)
    one = table_of(axis, 100 * 10 ** -families.X[:1]).transform(corrected.domain)
    np.testing.assert_allclose(one.X, corrected.X[:1], atol=1e-6)


@pytest.mark.parametrize("name", FILES)
def test_an_instruments_file_gives_the_same_from_quasars_reader_as_from_ours(data, general, name):
    path = str(data / "formats" / name)
    corrected = Descatter().correct(Table(path))
    expected = dsae.correct(dsae.read(path), general).sortby("wavenumber")["spectra"].values
    found = corrected.X[:, np.argsort(getx(corrected))]
    assert np.isfinite(expected).any()
    # The two readers differ in the last bit, which changes how the kernel's 16-bit numbers round.
    np.testing.assert_allclose(found, expected.reshape(found.shape), rtol=1e-3, atol=2e-3 * np.nanmax(expected))


def test_a_large_table_gives_a_classical_method_the_references_that_correct_gives(families, axis):
    rng = np.random.default_rng(0)
    rows = families.X[rng.integers(len(families), size=2500)] + rng.normal(0, 1e-3, (2500, len(axis)))
    expected = dsae.correct(labelled(rows, axis), dsae.EMSC("auto", axis))
    corrected = Descatter("emsc", reference="auto").correct(table_of(axis, rows))
    np.testing.assert_allclose(corrected.X, expected["spectra"], atol=1e-3)


def test_it_follows_quasars_own_steps(opened, general):
    table, image = opened("list")
    corrected = Descatter()(Cut(lowlim=1000, highlim=1800)(table))
    expected = dsae.correct(image.sel(wavenumber=slice(1000, 1800)), general)
    np.testing.assert_allclose(table.transform(corrected.domain).X, expected["spectra"], atol=1e-6)


def test_a_users_own_status_is_kept(families):
    table = families[:3].add_column(StringVariable("status"), ["ill", "well", "ill"], to_metas=True)
    corrected = Descatter()(table)
    assert [meta.name for meta in corrected.domain.metas][:4] == ["status", "scale", "trust", "status (1)"]
    assert corrected.get_column("status").tolist() == ["ill", "well", "ill"]


def test_a_result_that_is_corrected_again_keeps_its_flags(opened):
    once = Descatter()(opened()[0])
    with pytest.warns(dsae.InputWarning, match="corrected before"):
        twice = Descatter()(once)
    assert [meta.name for meta in twice.domain.metas] == [meta.name for meta in once.domain.metas]
    background = once.get_column("status") == dsae.Status.BACKGROUND
    assert set(twice.get_column("status")[background]) == {dsae.Status.BACKGROUND}


def test_what_is_no_spectrum_is_refused(families, axis):
    for table, cause in [
        (Table("iris"), "'sepal length' is not named by a wavenumber"),
        (table_of(np.arange(len(axis)), families.X), "only numbers the channels"),
        (table_of(1e4 / axis, families.X), "looks like µm"),
        (table_of(axis, np.gradient(np.gradient(families.X, axis=1), axis=1)), "derivative"),
        (families.to_sparse(), "sparse"),
    ]:
        with pytest.raises(dsae.InputError, match=cause):
            Descatter()(table)
