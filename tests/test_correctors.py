"""What every corrector promises."""

import pickle
import warnings

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import dsae
from dsae import Status

KINDS = ["DSAE", "EMSC", "FringeEMSC", "MeEMSC", "RMieSEMSC", "CRMieSC"]
pytestmark = pytest.mark.parametrize("kind", KINDS)


def make(kind, axis):
    return dsae.DSAE.pretrained(wavenumbers=axis) if kind == "DSAE" else getattr(dsae, kind)("protein", axis)


def test_any_leading_shape_comes_back_and_the_input_is_untouched(kind, axis, scattered):
    image = scattered[:12].reshape(2, 3, 2, -1).copy()
    image.flags.writeable = False
    corrected, details = make(kind, axis).transform(image, details=True)
    assert (corrected.shape, corrected.dtype) == (image.shape, np.float32)
    assert details.status.shape == details.scale.shape == (2, 3, 2)
    np.testing.assert_array_equal(corrected.reshape(12, -1), make(kind, axis).transform(scattered[:12]))
    assert make(kind, axis).transform(scattered[0].tolist()).shape == axis.shape
    assert make(kind, axis).transform(scattered[:0]).shape == (0, len(axis))


def test_the_order_of_the_axis_does_not_matter(kind, axis, scattered):
    expected = make(kind, axis).transform(scattered[:8])
    for order in (np.arange(len(axis))[::-1], np.random.default_rng(0).permutation(len(axis))):
        np.testing.assert_allclose(
            make(kind, axis[order]).transform(scattered[:8, order]), expected[:, order], atol=1e-5
        )


def test_bad_spectra_are_flagged_and_change_no_other(kind, axis, scattered):
    bad = np.tile(scattered[0], (5, 1))
    bad[0], bad[1], bad[2], bad[3, 20:], bad[4] = np.nan, 0, 0.7, np.inf, 1e38
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        corrected, details = make(kind, axis).transform(np.vstack([bad, scattered[:8]]), details=True)
    assert (details.status[:5] == Status.INVALID).all()
    assert np.isnan(corrected[:5]).all()
    np.testing.assert_allclose(corrected[5:], make(kind, axis).transform(scattered[:8]), atol=1e-5)


def test_a_short_gap_is_bridged(kind, axis, scattered):
    holed = scattered[:1].copy()
    holed[0, [0, 300, 301]] = np.nan, -np.inf, np.nan
    corrected, details = make(kind, axis).transform(holed, details=True)
    assert details.status != Status.INVALID
    np.testing.assert_allclose(corrected, make(kind, axis).transform(scattered[:1]), atol=0.12)


def test_noise_alone_is_background(kind, axis, scattered):
    noise = np.random.default_rng(0).normal(0.01, 0.002, (8, len(axis)))
    status = make(kind, axis).transform(np.vstack([noise, scattered[:8]]), details=True)[1].status
    assert (status[:8] == Status.BACKGROUND).all()
    assert (status[8:] != Status.BACKGROUND).all()


def test_it_works_in_a_pipeline_and_survives_clone_and_pickle(kind, axis, scattered):
    corrector, rows = make(kind, axis), scattered[:8]
    expected = corrector.transform(rows)
    for twin in (clone(corrector), pickle.loads(pickle.dumps(corrector))):
        np.testing.assert_array_equal(make_pipeline(twin).fit(rows).transform(rows), expected)
    assert make_pipeline(corrector, LogisticRegression()).fit(rows, [0, 1] * 4).predict(rows).shape == (8,)


def test_a_wrong_axis_is_named(kind, axis, scattered):
    with pytest.raises(dsae.InputError, match="700 wavenumbers but the spectra have 701 channels"):
        make(kind, axis[1:]).transform(scattered)
    with pytest.raises(dsae.InputError, match="occurs twice"):
        make(kind, np.r_[axis[0], axis[:-1]]).transform(scattered)
