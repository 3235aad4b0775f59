"""Tables that compare correctors. `arrays` maps each one's name to its output, and "raw" to the input."""

from collections import defaultdict

import numpy as np

from dsae.plot.derivatives import default_ranges, differentiated
from dsae.plot.lines import in_ranges
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError
from dsae.spectra.measures import BANDS, band_channels, band_map, band_measure, named_bands
from dsae.spectra.metrics import amide_position, neighbour_noise, shape_error, synthetic_score
from dsae.spectra.validation import has_spectrum, whole_part

# measure → corrector → value
Figures = dict[str, dict[str, float]]

_BLANK_BELOW = 0.02  # of the largest spectra
_FAILED_SHIFT = 100  # cm⁻¹, counted for a spectrum without an amide I peak
_DEPTH_RATIOS = ("lipid/helix", "sheet/helix")  # which a second derivative gives without any correction
_FOLDS = 5
_MOST_COMPONENTS = 15
_SPECTRA_PER_COMPONENT = 4


def against_truth(arrays: dict[str, Array], truth: Array, axis: Array) -> Figures:
    """Measures of each corrector's (..., channels) against the pure spectra `truth`, on `axis` in cm⁻¹."""
    # Blank pixels hold zeros, or a little noise, and have no shape to compare with.
    size = np.nan_to_num(np.linalg.norm(truth, axis=-1))
    sample = (size > _BLANK_BELOW * np.quantile(size, 0.99)) & np.isfinite(truth + arrays["raw"]).all(-1)
    if not sample.any():
        raise InputError("the truth holds no complete spectrum: check the file")
    figures: Figures = defaultdict(dict)
    pure = truth[sample]
    raw = arrays["raw"][sample]
    for name, spectra in arrays.items():
        error = shape_error(spectra[sample], pure)
        figures["shape error, median"][name] = float(np.median(error))
        figures["shape error, 90th percentile"][name] = float(np.quantile(error, 0.9))
        figures["synthetic score"][name] = 1.0 if name == "raw" else synthetic_score(spectra[sample], raw, pure)
        if len(band_channels(axis, BANDS["amide I"])):
            shift = abs(amide_position(spectra[sample], axis) - amide_position(pure, axis))
            figures["amide I error in cm-1, median"][name] = float(np.median(np.nan_to_num(shift, nan=_FAILED_SHIFT)))
        if spectra.ndim == 3:
            figures["neighbour-pixel noise"][name] = neighbour_noise(_levelled(spectra, truth, sample), sample)
    return figures


def against_teacher(arrays: dict[str, Array], teacher: str, sample: Array, axis: Array) -> Figures:
    """How closely each corrector follows the classical `teacher`, on the mask `sample`, by Magnussen's measures."""
    from sklearn.cluster import KMeans
    from sklearn.decomposition import PCA

    sample = sample & np.all([np.isfinite(spectra).all(-1) for spectra in arrays.values()], axis=0)
    if sample.sum() < 4:
        raise InputError("fewer than four spectra were corrected by every method: check the input and the reference")
    levelled = {name: _levelled(spectra, arrays[teacher], sample) for name, spectra in arrays.items()}
    # Unit length keeps a few diverged spectra from taking over the components.
    units = {name: s[sample] / np.linalg.norm(s[sample], axis=1, keepdims=True) for name, s in arrays.items()}
    scores = {name: PCA(2, random_state=0).fit_transform(spectra) for name, spectra in units.items()}
    classes = {name: KMeans(2, n_init=5, random_state=0).fit_predict(points) for name, points in scores.items()}

    figures: Figures = defaultdict(dict)
    for name, spectra in levelled.items():
        figures["shape error to the teacher, median"][name] = float(
            np.median(shape_error(spectra[sample], arrays[teacher][sample]))
        )
        if spectra.ndim == 3:
            figures["neighbour-pixel noise"][name] = neighbour_noise(spectra, sample)
        for i in range(2):
            figures[f"PC{i + 1} correlation with the teacher"][name] = abs(
                np.corrcoef(scores[name][:, i], scores[teacher][:, i])[0, 1]
            )
        same = float(np.mean(classes[name] == classes[teacher]))
        figures["k-means agreement with the teacher"][name] = max(same, 1 - same)
        for band in (band for band, limits in BANDS.items() if len(band_channels(axis, limits))):
            low, middle, high = np.quantile(band_map(spectra[sample], axis, BANDS[band]), [0.25, 0.5, 0.75])
            figures[f"{band} height, median"][name] = middle
            figures[f"{band} height, interquartile range"][name] = high - low
    return figures


def second_derivatives(spectra: Array, axis: Array) -> Array:
    """As they are commonly used in place of a correction: over the fingerprint and C-H regions, at unit length."""
    curves = differentiated(spectra.reshape(-1, len(axis)), axis, 2)
    if (ranges := default_ranges(axis)) is not None:
        curves[:, ~in_ranges(axis, ranges)] = np.nan
    with np.errstate(invalid="ignore"):
        return (curves / np.sqrt(np.nansum(curves**2, axis=1, keepdims=True))).reshape(spectra.shape)


def in_second_derivative(arrays: dict[str, Array], standard: Array, axis: Array) -> Figures:
    """How far each one's second derivative is from that of the `standard`, which is the truth or a teacher."""
    sample = has_spectrum(standard) & np.all([has_spectrum(spectra) for spectra in arrays.values()], axis=0)
    figures: Figures = defaultdict(dict)
    if not sample.any():
        return figures
    wanted = second_derivatives(standard[sample], axis)
    for name, spectra in arrays.items():
        error = shape_error(second_derivatives(spectra[sample], axis), wanted)
        figures["shape error of the second derivative, median"][name] = float(np.median(error))
        for ratio in _DEPTH_RATIOS:
            if all(band.is_covered(axis) for band in named_bands(ratio).values()):
                found, true = (band_measure(rows[sample], axis, ratio) for rows in (spectra, standard))
                misses = np.nan_to_num(abs(found - true), nan=np.inf)[np.isfinite(true)]
                figures[f"error of {ratio}, median"][name] = float(np.median(misses)) if len(misses) else np.nan
    return figures


def _levelled(spectra: Array, standard: Array, sample: Array) -> Array:
    """Each method normalises in its own way, so one factor brings all its spectra to the size of the standard."""
    own, wanted = (np.nanmedian(np.linalg.norm(values[sample], axis=-1)) for values in (spectra, standard))
    return spectra * (wanted / own if own > 0 else np.nan)


def classifier_accuracy(spectra: Array, labels: Array) -> float:
    """Pissot's check: the balanced accuracy of a linear classifier, over five folds of consecutive spectra.

    Shuffled folds would put neighbouring pixels on both sides. Background and failed spectra are left out, and
    the accuracy is NaN if too few others remain.
    """
    from sklearn.decomposition import PCA
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
    from sklearn.model_selection import cross_val_score
    from sklearn.pipeline import make_pipeline

    rows = spectra.reshape(-1, spectra.shape[-1])
    classes = labels.ravel().astype(str)
    if not _in_large_classes(classes).any():
        raise InputError("the classifier check needs two classes with five or more spectra each: check the labels")
    whole, measured = whole_part(np.isfinite(rows))
    known = np.flatnonzero(whole)[_in_large_classes(classes[whole])]
    if not len(known):
        return np.nan
    rows = rows[np.ix_(known, measured)]
    components = min(_MOST_COMPONENTS, rows.shape[1], len(rows) // _SPECTRA_PER_COMPONENT)
    model = make_pipeline(PCA(components, random_state=0), LinearDiscriminantAnalysis())
    return float(cross_val_score(model, rows, classes[known], cv=_FOLDS, scoring="balanced_accuracy").mean())


def _in_large_classes(classes: Array) -> Array:
    """A mask of the spectra whose class has one for each fold. It is empty unless two classes do."""
    names, counts = np.unique(classes, return_counts=True)
    large = names[(counts >= _FOLDS) & ~np.isin(names, ["", "nan"])]
    return np.isin(classes, large) & (len(large) > 1)
