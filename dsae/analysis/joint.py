"""Joint analysis of one or more images of any size: band maps, PCA, MCR-ALS and k-means clusters."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from dsae.analysis.decomposition import Decomposition
from dsae.analysis.regions import merge_by_name
from dsae.analysis.selection import Measures
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError, setting

_SINGULAR_VALUES = 20
# Up to the first number of values, all spectra are fitted. Beyond it, a random sample of about the second is.
WHOLE_VALUES = 1 << 25
SAMPLE_VALUES = 1 << 24
_SMALLEST_SAMPLE = 0.5  # as a share of the size wanted


class Spectra(Protocol):
    """An image that is read a block at a time."""

    @property
    def candidates(self) -> Array:
        """For each pixel, in the image's shape, whether it may take part."""

    def blocks(self, wanted: Array, measures: Measures) -> Iterator[tuple[Array, Array, dict[str, Array]]]:
        """The flat numbers of the usable `wanted` pixels, their spectra on the shared axis, and their measures."""


class _Block(NamedTuple):
    image: int
    pixels: Array
    rows: Array
    measures: dict[str, Array]


class RegionMean(NamedTuple):
    """The mean `spectrum` of a region's `pixels`, in the image of that index or, for None, in all."""

    region: str
    image: int | None
    pixels: int
    spectrum: Array


@dataclass
class JointAnalysis:
    """What `analyse` found.

    Attributes
    ----------
    wavenumbers : ndarray, shape (channels,)
        In cm⁻¹.
    maps : list of dict of ndarray
        For each image, in its shape. Outside its mask they hold NaN, or 0 for "cluster" and "region".
    components : dict of ndarray, shape (channels,)
        PCA loadings and MCR-ALS spectra.
    singular_values : ndarray
        Those of a sample are scaled to stand for all spectra.
    region_names : list of str
    means : list of RegionMean
    masks : list of ndarray of bool
        For each image, the spectra that took part.
    fitted : int
        How many of them the components and clusters were fitted to.
    """

    wavenumbers: Array
    maps: list[dict[str, Array]]
    components: dict[str, Array]
    singular_values: Array
    region_names: list[str]
    means: list[RegionMean]
    masks: list[Array]
    fitted: int

    @property
    def count(self) -> int:
        return sum(int(mask.sum()) for mask in self.masks)


def analyse(
    images: Sequence[Spectra], measures: Measures, decomposition: Decomposition, names: Mapping[int, str]
) -> JointAnalysis:
    """Map bands, components and clusters over the images. `names` has each cluster's name, by its number from 1."""
    from sklearn.utils.extmath import randomized_svd

    axis = measures.axis
    clusters = max(1, decomposition.clusters)
    regions, region_names = _regions(decomposition.clusters, names)
    tally = _Tally([image.candidates.shape for image in images], clusters, len(axis))
    blocks, is_whole = _spectra_to_fit(images, measures, decomposition.seed)
    for block in blocks:
        tally.map(block.image, block.pixels, block.measures)
    chosen, rows = _in_pixel_order(blocks, len(images), len(axis))
    if len(rows) < 2:
        raise InputError(
            "fewer than two spectra are left to analyse: check the region of interest, min_trust and the inputs' "
            f"status. Only ok spectra take part, unless {setting('keep_flagged', 'true')}"
        )
    fitted = decomposition.fit(rows)
    singular = randomized_svd(rows, min(_SINGULAR_VALUES, *rows.shape), random_state=decomposition.seed)[1]

    if is_whole:
        ends = np.cumsum([len(pixels) for pixels in chosen])
        for i, pixels in enumerate(chosen):
            own = slice(ends[i] - len(pixels), ends[i])
            tally.add(_Block(i, pixels, rows[own], {}), {name: listed[own] for name, listed in fitted.items()})
    else:
        for block in _blocks(images, measures, [image.candidates for image in images]):
            tally.add(block, block.measures | decomposition.apply(block.rows))
        singular *= math.sqrt(tally.counts.sum() / len(rows))

    tally.number_clusters(regions)
    means = [mean._replace(spectrum=mean.spectrum.astype(rows.dtype)) for mean in tally.means(regions, region_names)]
    return JointAnalysis(
        axis, tally.maps, decomposition.components, singular, region_names, means, tally.masks, len(rows)
    )


def _regions(clusters: int, names: Mapping[int, str]) -> tuple[Array, list[str]]:
    """The region of each cluster, from 1, and the regions' names."""
    return merge_by_name(1 + np.arange(clusters), clusters, names) if clusters else (np.ones(1, int), ["all"])


def _blocks(images: Sequence[Spectra], measures: Measures, wanted: Sequence[Array]) -> Iterator[_Block]:
    for i, (image, mask) in enumerate(zip(images, wanted, strict=True)):
        for block in image.blocks(mask, measures):
            yield _Block(i, *block)


def _spectra_to_fit(images: Sequence[Spectra], measures: Measures, seed: int) -> tuple[list[_Block], bool]:
    """The spectra to fit, and whether those are all the usable ones."""
    channels = len(measures.axis)
    values = channels * sum(int(image.candidates.sum()) for image in images)
    share = 1.0 if values <= WHOLE_VALUES else SAMPLE_VALUES / values
    while True:
        rng = np.random.default_rng(seed)
        wanted = [image.candidates & (rng.random(image.candidates.shape) < share) for image in images]
        blocks = list(_blocks(images, measures, wanted))
        found = sum(block.rows.size for block in blocks)
        if share >= 1 or found >= _SMALLEST_SAMPLE * SAMPLE_VALUES:
            break
        # Most candidates were empty or invalid, which only reading them could show.
        share *= SAMPLE_VALUES / max(found, channels)
    return blocks, share >= 1


def _in_pixel_order(blocks: list[_Block], images: int, channels: int) -> tuple[list[Array], Array]:
    """So that the fit does not depend on how the files are chunked. It empties `blocks`, to free their memory."""
    nothing = np.empty(0, int)
    chosen = [np.sort(np.concatenate([nothing, *(b.pixels for b in blocks if b.image == i)])) for i in range(images)]
    starts = np.cumsum([0, *map(len, chosen)])
    rows = np.empty((starts[-1], channels), np.result_type(np.float32, *{block.rows.dtype for block in blocks}))
    while blocks:
        image, pixels, own, _ = blocks.pop()
        rows[starts[image] + np.searchsorted(chosen[image], pixels)] = own
    return chosen, rows


class _Tally:
    """The maps of images with these `shapes`, and each cluster's count and sum of spectra in each image."""

    def __init__(self, shapes: Sequence[tuple[int, ...]], clusters: int, channels: int) -> None:
        self.maps: list[dict[str, Array]] = [{} for _ in shapes]
        self.masks = [np.zeros(shape, bool) for shape in shapes]
        self.counts = np.zeros((len(shapes), clusters), int)
        self._sums = np.zeros((len(shapes), clusters, channels))

    def map(self, image: int, pixels: Array, values: Mapping[str, Array]) -> None:
        for name, listed in values.items():
            if name not in self.maps[image]:
                self._start_map(name, listed.dtype)
            self.maps[image][name].flat[pixels] = listed

    def add(self, block: _Block, values: Mapping[str, Array]) -> None:
        self.masks[block.image].flat[block.pixels] = True
        self.map(block.image, block.pixels, values)
        labels = values.get("cluster", np.zeros(len(block.rows), int))
        for label in np.unique(labels):
            members = labels == label
            self.counts[block.image, label] += members.sum()
            self._sums[block.image, label] += block.rows.sum(0, dtype=float, where=members[:, None])

    def number_clusters(self, regions: Array) -> None:
        """From 1 by falling size, so that a file of names fits the next run too. `regions` is in that order."""
        order = np.argsort(-self.counts.sum(0), kind="stable")
        self.counts = self.counts[:, order]
        self._sums = self._sums[:, order]
        for maps, mask in zip(self.maps, self.masks, strict=True):
            if "cluster" in maps:
                ranks = np.argsort(order)[maps["cluster"]]
                maps["cluster"] = np.where(mask, 1 + ranks, 0)
                maps["region"] = np.where(mask, regions[ranks], 0)

    def means(self, regions: Array, names: Sequence[str]) -> Iterator[RegionMean]:
        """Over all images, and then in each if there are several."""
        each = range(len(self.maps)) if len(self.maps) > 1 else ()
        for image in (None, *each):
            within = slice(None) if image is None else slice(image, image + 1)
            for number, name in enumerate(names, start=1):
                if count := int(self.counts[within, regions == number].sum()):
                    yield RegionMean(name, image, count, self._sums[within, regions == number].sum((0, 1)) / count)

    def _start_map(self, name: str, dtype: np.dtype) -> None:
        for maps, mask in zip(self.maps, self.masks, strict=True):
            maps[name] = np.full(mask.shape, np.nan if dtype.kind == "f" else 0, dtype)
