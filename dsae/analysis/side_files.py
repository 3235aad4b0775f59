"""The small files that go with an analysis: the names of clusters, labels, masks and the labels of objects."""

import csv
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dsae.analysis.objects import find_objects, misfit
from dsae.analysis.regions import polygon_mask
from dsae.classical.reference import AUTO
from dsae.io.files import user_path
from dsae.io.text import read_lines
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError, InputWarning

_PICTURES = (".png", ".tif", ".tiff")
_MASK_SUFFIXES = (".npy", ".csv", *_PICTURES)
_COLOUR_CHANNELS = (3, 4)  # red, green and blue, and perhaps opacity
# A spreadsheet pads short rows with these.
_PADDING = ",;\t "
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan", re.IGNORECASE)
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
    shape = image.shape[:-1]
    if not path.is_file():
        raise InputError(f"the mask {path} cannot be read, since there is no such file: check the path")
    try:
        if path.suffix.lower() == ".npy":
            values = np.array(np.load(path, mmap_mode="r"), float)
        elif path.suffix.lower() in _PICTURES:
            values = _read_picture(path)
        else:
            values = _read_grid(path, shape)
    except InputError:
        raise
    except (OSError, ValueError, EOFError) as error:
        kinds = ", ".join(_MASK_SUFFIXES)
        raise InputError(f"the mask {path} cannot be read: give only numbers, without headings, as {kinds}") from error
    if np.isinf(values).any():
        raise InputError(f"the mask {path} holds infinity: give 0 for the background")
    if values.shape[:-1] == shape and values.shape[-1] in _COLOUR_CHANNELS:
        if np.ptp(values[..., :3], axis=-1).any():
            raise InputError(f"the mask {path} is in colour: save it in grey, with 0 for the background")
        values = values[..., 0]
    if values.squeeze().shape != tuple(size for size in shape if size != 1):
        raise InputError(f"the mask {path} has shape {values.shape} and the image {shape}: make them the same")
    return np.nan_to_num(values.reshape(shape))


def _read_picture(path: Path) -> Array:
    """The numbers as they are stored, with every page of a TIFF."""
    from PIL import Image, ImageSequence
    from skimage.io import imread

    if path.suffix.lower() != ".png":
        # Pillow reads no 64-bit TIFF, and inverts ImageJ's masks. It does read compressions that this cannot.
        with suppress(ValueError, ImportError):
            return np.array(imread(path), float)
    with Image.open(path) as picture:
        return np.array([np.array(page) for page in ImageSequence.Iterator(picture)], float).squeeze()


def _read_grid(path: Path, shape: tuple[int, ...]) -> Array:
    """A table of numbers, as a spreadsheet saves it. An empty cell is 0, or padding if it lies beyond the shape."""
    lines = [line for line in read_lines(path) if line.strip(" ")]
    separator = next((mark for mark in ";\t," if any(mark in line for line in lines)), None)
    rows = [[cell.strip(' "').replace(",", ".") for cell in line.split(separator)] for line in lines]
    # The mask of a list of spectra may be one row or one column.
    height, width = shape if len(shape) == 2 else (1, 1)
    while len(rows) > height and not any(rows[-1]):
        rows.pop()
    while rows and min(map(len, rows)) > width and not any(row[-1] for row in rows):
        rows = [row[:-1] for row in rows]
    for number, row in enumerate(rows, 1):
        if word := next((cell for cell in row if cell and not _NUMBER.fullmatch(cell)), None):
            raise InputError(f"the mask {path} has {word[:30]!r} in row {number}: give only numbers, without headings")
    return np.array([[cell or "0" for cell in row] for row in rows], float)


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


def objects_for_each(results: Sequence[Path], objects: str | None) -> list[str | None]:
    """The setting `objects` for each result by itself, with the result's own file in place of a folder."""
    if not objects or objects == AUTO or not (folder := user_path(objects)).is_dir():
        return [objects] * len(results)
    owners: dict[Path, Path] = {}
    for result in results:
        file = _labels_in(folder, result)
        if (owner := owners.setdefault(file, result)) != result:
            raise InputError(
                f"{file} would be the labels of both {owner} and {result}: "
                "put the labels into subfolders that are named like those of the results"
            )
    return list(map(str, owners))


def _labels_in(folder: Path, result: Path) -> Path:
    """The file that has the result's name, within as many of the result's own folders as possible."""
    parents = result.absolute().parent.parts[1:]
    for start in range(len(parents) + 1):
        place = folder.joinpath(*parents[start:])
        masks = [path for path in sorted(place.glob("*")) if path.suffix.lower() in _MASK_SUFFIXES]
        named = [path for path in masks if path.stem == result.stem and not path.samefile(result)]
        if len(named) > 1:
            raise InputError(f"{place} has both {named[0].name} and {named[1].name}: keep only one as the labels")
        if named:
            return named[0]
    raise InputError(f"{folder} has no labels for {result.stem}: add them as {result.stem}.npy or {result.stem}.tif")


def shared_labels(objects: str | None, image_count: int) -> list[str]:
    """A caution if one file of labels is to serve for several images."""
    if not objects or objects == AUTO or image_count == 1 or user_path(objects).is_dir():
        return []
    return [
        f"All {image_count} images get the same labels, from {Path(objects).name}. "
        "If they show different cells, give objects= a folder with labels for each."
    ]


def object_labels(image: xr.DataArray, objects: str) -> tuple[Array, str | None]:
    """The number of the object in each pixel, or 0, and a caution if they fit badly. `objects` is "auto" or a file."""
    from skimage.measure import label

    if objects == AUTO:
        return find_objects(image), None
    path = user_path(objects)
    if image.ndim != 3:
        raise InputError("objects lie in images, and this is a list of spectra: leave out objects")
    labels = read_mask(path, image)
    if (labels != labels.round()).any() or labels.min() < 0:
        raise InputError(f"{path} holds no labels: give 0 for the background, and a whole number for each object")
    # A mask with one number only marks where objects are.
    is_mask = len(np.unique(labels[labels > 0])) == 1
    labels = label(labels > 0) if is_mask else labels.astype(np.int64)
    return labels, misfit(labels, image)
