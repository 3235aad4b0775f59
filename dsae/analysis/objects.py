"""Objects such as cells, grains and hyphae: finding them in a corrected image, and giving each one spectrum."""

from typing import Any

import numpy as np
import xarray as xr

from dsae.io.image import pixel_size_um
from dsae.plot.inputs import as_image
from dsae.spectra.arrays import pixel_parts
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError
from dsae.spectra.status import Status, has_material

# What a table says of each object, before its measures.
OBJECT_FACTS = ("object", "row", "column", "pixels", "area_um2", "at_edge", "scale", "trust")

# The map is blurred by about as much as the microscope blurs it, so that a nucleus is no object of its own.
_BLUR_UM, _LEAST_BLUR_PIXELS = 1.5, 0.6
# Two peaks are two objects if the map between them falls to this share of the lower one.
_SADDLE = 0.65
# Below this share of an object's peak, a pixel holds only its halo.
_HALO = 0.15
# A speck has fewer pixels than this, or a peak below this share of that of the large objects.
_FEWEST_PIXELS, _FAINT = 4, 0.04
_LARGE = 0.9  # the quantile, over all material, of the peak of the object that it lies in
# As shares of the labelled pixels that lie on no object. With some, labels are in doubt if they fit far better turned.
_SOME_MISSED, _MOST_MISSED, _BETTER_FIT = 0.1, 0.5, 0.5


def find_objects(result: Any) -> Array:
    """Find the cells, grains or hyphae in a corrected image, by the amount of material in each pixel.

    Objects that touch are split where there is less material between them. Specks and halos are left out.

    Parameters
    ----------
    result : xarray.Dataset or xarray.DataArray
        What `dsae.correct` returns, or what `dsae.read` returns for a result.

    Returns
    -------
    ndarray of int, shape (rows, columns)
        The number of the object in each pixel, from 1, or 0 outside all objects.
    """
    from scipy import ndimage
    from skimage.segmentation import relabel_sequential

    image = as_image(result)
    if image.ndim != 3 or not {"scale", "status"} <= set(image.coords):
        raise InputError("objects are found only in images that dsae has corrected: leave out objects")
    status = image["status"].values
    amount = np.where(has_material(status), np.nan_to_num(image["scale"].values), 0).clip(0).astype(np.float32)
    if not amount.any():
        return np.zeros(amount.shape, np.int32)
    blur = max(_BLUR_UM / (pixel_size_um(image) or np.inf), _LEAST_BLUR_PIXELS)
    smooth = ndimage.gaussian_filter(amount, blur)

    hills = _hills(smooth, amount > 0)
    peaks = np.array(ndimage.maximum(amount, hills, np.arange(hills.max() + 1)))[hills]
    faint = _FAINT * np.quantile(peaks, _LARGE, weights=amount, method="inverted_cdf")
    inside = (hills > 0) & (amount >= _HALO * peaks) & (peaks >= faint)
    # Flat objects have no saddle where they touch, but their outline has a waist.
    labels = _hills(smooth * ndimage.gaussian_filter(ndimage.distance_transform_edt(inside), 1), inside)

    is_speck = np.bincount(labels.ravel())[labels] < _FEWEST_PIXELS
    labels[is_speck | ~np.isin(labels, labels[status == Status.OK])] = 0
    return relabel_sequential(labels)[0].astype(np.int32)


def misfit(labels: Array, image: xr.DataArray) -> str | None:
    """A caution if a user's labels do not lie on the material of a corrected image, or would if they were turned."""
    if not labels.any() or not {"scale", "status"} <= set(image.coords):
        return None
    is_empty = find_objects(image) == 0
    marked = labels > 0
    turned = {"upside down": marked[::-1], "mirrored": marked[:, ::-1], "turned by 180°": marked[::-1, ::-1]}
    if marked.T.shape == marked.shape:
        turned |= {"transposed": marked.T, "turned left": np.rot90(marked, -1), "turned right": np.rot90(marked)}
    missed = is_empty[marked].mean()
    missed_if = {way: is_empty[mask].mean() for way, mask in turned.items()}
    way = min(missed_if, key=missed_if.__getitem__)
    finding = f"{100 * missed:.0f} % of the labelled pixels lie outside the objects that dsae would find"
    if missed > _SOME_MISSED and missed_if[way] < _BETTER_FIT * missed:
        return f"{finding}, and the labels seem to be {way}. Their first row and column must be those of the image."
    if missed > _MOST_MISSED:
        return f"{finding}. Check that the labels belong to this image, and that their background is 0."
    return None


def _hills(landscape: Array, inside: Array) -> Array:
    """Number the peaks that stand clear of their saddles, and give each pixel `inside` the number of its peak."""
    from skimage.measure import label
    from skimage.morphology import local_maxima, reconstruction
    from skimage.segmentation import watershed

    heights = np.where(inside, landscape, 0)
    # The margin lets an image that is all one plateau have a maximum.
    flooded = np.pad(reconstruction(_SADDLE * heights, heights), 1)
    return watershed(-heights, label(local_maxima(flooded)[1:-1, 1:-1] & inside), connectivity=2, mask=inside)


class Objects:
    """The objects of one image. `labels` numbers them, and `usable` marks the pixels whose spectra count.

    Each has one spectrum: the mean of its usable pixels, weighted by their amounts of material. `region` marks the
    part of the image to which the labels were cut.
    """

    def __init__(self, image: xr.DataArray, labels: Array, usable: Array, region: Array | None = None) -> None:
        from scipy import ndimage

        self._image = image
        self.numbers = np.unique(labels[labels > 0])
        self._places = np.where(labels > 0, np.searchsorted(self.numbers, labels), -1)
        edge = ~ndimage.binary_erosion(np.ones(labels.shape, bool) if region is None else region)
        self._at_edge = np.isin(self.numbers, labels[edge])
        self._usable = usable & (labels > 0)
        self._amount = abs(np.nan_to_num(image["scale"].values)) if "scale" in image.coords else np.ones(labels.shape)

    def spectra(self) -> xr.DataArray:
        """As a list of spectra that has each object's number, place and size, and the maps of a result."""
        image = self._image
        everywhere = self._places >= 0
        row, column = (self._mean(place, everywhere) for place in np.mgrid[: len(image), : image.shape[1]])
        pixels = np.bincount(self._places[everywhere], minlength=len(self.numbers))
        means = self._mean_spectra(image, self._amount)
        facts = {"object": self.numbers, "row": row, "column": column, "pixels": pixels}
        if size := pixel_size_um(image):
            facts["area_um2"] = pixels * size**2
        facts["at_edge"] = self._at_edge.astype(int)
        facts["status"] = np.where(np.isfinite(means).any(1), Status.OK, Status.UNFAMILIAR).astype(np.uint8)
        if "scale" in image.coords:
            facts["scale"] = self._mean(self._amount, self._usable)
        if "trust" in image.coords:
            facts["trust"] = self._mean(np.where(self._usable, image["trust"].values, 0), self._usable * self._amount)

        # A label such as the group is that of the object's first pixel.
        places, firsts = np.unique(self._places, return_index=True)
        for name, label in image.coords.items():
            if label.dims == image.dims[:-1]:
                facts.setdefault(str(name), label.values.ravel()[firsts[places >= 0]])
        return self._listed(image, means).assign_coords({name: ("spectrum", each) for name, each in facts.items()})

    def raw_spectra(self, raw: xr.DataArray) -> xr.DataArray:
        """The mean of the same pixels in the image that was corrected. Its spectra hold their amounts already."""
        return self._listed(raw, self._mean_spectra(raw, np.ones(self._usable.shape)))

    def _listed(self, image: xr.DataArray, means: Array) -> xr.DataArray:
        coords = {"wavenumber": image["wavenumber"].values}
        return xr.DataArray(means, coords, ("spectrum", "wavenumber"), attrs=image.attrs)

    def _mean(self, values: Array, weights: Array) -> Array:
        inside = self._places >= 0
        sums = (
            np.bincount(self._places[inside], each[inside], len(self.numbers)) for each in (values * weights, weights)
        )
        with np.errstate(invalid="ignore"):
            return np.divide(*sums)

    def _mean_spectra(self, image: xr.DataArray, weights: Array) -> Array:
        """A chunk at a time. Each channel is the mean of the pixels that have it."""
        from scipy import sparse

        sums, totals = np.zeros((2, len(self.numbers), image.shape[-1]), np.float32)
        for part in pixel_parts(image.data):
            if (chosen := self._usable[part]).any():
                rows = np.asarray(image.data[part])[chosen]
                present, places = np.unique(self._places[part][chosen], return_inverse=True)
                members = sparse.csr_array((weights[part][chosen].astype(np.float32), (places, np.arange(len(rows)))))
                known = np.isfinite(rows)
                sums[present] += members @ np.where(known, rows, 0)
                totals[present] += members @ known
        with np.errstate(invalid="ignore"):
            return sums / totals
