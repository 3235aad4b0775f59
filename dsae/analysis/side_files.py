"""The small files that go with an analysis: the names of clusters, labels, masks and the labels of objects."""

import csv
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dsae.analysis.objects import find_objects
from dsae.analysis.regions import polygon_mask
from dsae.classical.reference import AUTO
from dsae.io.files import user_path
from dsae.io.text import read_lines
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError, InputWarning

_PICTURES = (".png", ".tif", ".tiff")
_MASK_SUFFIXES = (".npy", ".csv", *_PICTURES)
# A spreadsheet pads short rows with these.
_PADDING = ",;\t "
_NUMBERED = re.compile(r'"?(\d+)"?(?: *([,;:=\t])|( )|$)(.*)')


def read_names(name: str) -> dict[int, str]:
    """The name of each cluster, from lines such as `1,nucleus`. A heading and further columns are passed over."""
    path = user_path(name)
    if not path.is_file():
        raise InputError(f"{path}: there is no such file of cluster names: check the path")
    names: dict[int, str] = {}
    for row, line in enumerate(line for line in _lines(path) if not line.startswith("#")):
        match = _NUMBERED.fullmatch(line)
        if not match and row == 0 and not line[0].isdigit():
            continue
        if not match or int(match[1]) in names:
            raise InputError(
                f"{path}: {line[:40]!r} is not a new cluster number and a name: write lines such as 1,nucleus"
            )
        # After a colon or a space, the rest of the line is the name.
        separator = match[2] if match[2] in (",", ";", "\t") else "\n"
        cells = _cells(match[4], separator)
        if any(cells[1:]):
            message = f"{path}: only the column after the number is the name; put quotes around one with '{separator}'"
            warnings.warn(message, InputWarning, stacklevel=2)
        names[int(match[1])] = cells[0]
    return {number: text for number, text in names.items() if text}


def read_labels(path: Path) -> Array:
    """One label from each line that is not empty."""
    return np.array([_cells(line, "\n")[0] for line in _lines(path)])


def read_mask(path: Path, image: xr.DataArray) -> Array:
    """The numbers of a `.npy` file, a table or a grey picture, which has one for each spectrum of the image."""
    from PIL import Image

    try:
        if path.suffix.lower() == ".npy":
            values = np.array(np.load(path, mmap_mode="r"), float)
        elif path.suffix.lower() in _PICTURES:
            with Image.open(path) as picture:
                values = np.array(picture, float)
        else:
            values = np.array([re.split(r"[,;\s]+", line) for line in _lines(path)], float)
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"the mask {path} cannot be read: give numbers as {', '.join(_MASK_SUFFIXES)}") from error
    shape = image.shape[:-1]
    if values.squeeze().shape != tuple(size for size in shape if size != 1):
        raise InputError(
            f"the mask {path} has shape {values.shape} and {image.attrs['source']} {shape}: make them the same"
        )
    return np.nan_to_num(values.reshape(shape))


def _lines(path: Path) -> list[str]:
    lines = (line.strip().rstrip(_PADDING) for line in read_lines(path))
    return [line for line in lines if line]


def _cells(text: str, separator: str) -> list[str]:
    # The text is one line, so a line break as separator means one cell; csv wants another character for that.
    delimiter = "\x1f" if separator == "\n" else separator
    return [cell.strip() for cell in next(csv.reader([text.strip(" ")], delimiter=delimiter))] or [""]


def region_mask(image: xr.DataArray, roi: Any) -> Array:
    """True for the spectra within a polygon or a mask file, and for all if `roi` is None."""
    shape = image.shape[:-1]
    if roi is None:
        return np.ones(shape, bool)
    if not isinstance(roi, str):
        return polygon_mask(shape, roi)
    region = read_mask(user_path(roi), image)
    if len(labels := np.unique(region[region > 0])) > 1:
        raise InputError(
            f"the mask {roi} has {len(labels)} different labels: give it as objects= to measure each by itself, "
            "or save it with zeros and ones to have one region"
        )
    return region > 0


def object_labels(image: xr.DataArray, objects: str) -> Array:
    """The number of the object in each pixel, or 0. `objects` is "auto", a file, or a folder of files."""
    if objects == AUTO:
        return find_objects(image)
    path = user_path(objects)
    if image.ndim != 3:
        raise InputError("objects lie in images, and this is a list of spectra: leave out objects")
    if path.is_dir():
        stem = Path(image.attrs["source"]).stem
        named = [path / f"{stem}{suffix}" for suffix in _MASK_SUFFIXES]
        if not any(map(Path.exists, named)):
            raise InputError(f"{path} has no labels for {stem}: add them as {named[0].name} or {named[-1].name}")
        path = next(filter(Path.exists, named))
    labels = read_mask(path, image)
    if (labels != labels.round()).any() or labels.min() < 0:
        raise InputError(f"{path} holds no labels: give 0 for the background, and a whole number for each object")
    if len(np.unique(labels[labels > 0])) == 1:
        from skimage.measure import label

        # A mask that only marks where objects are.
        return label(labels > 0)
    return labels.astype(np.int64)
