"""What `analyze` finds, as labelled maps and tables, and the files that hold it."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from dsae.analysis.inputs import Source
from dsae.analysis.joint import JointAnalysis
from dsae.analysis.objects import OBJECT_FACTS
from dsae.analysis.selection import Measures
from dsae.analysis.settings import FIGURE_FORMATS, AnalyzeSettings
from dsae.io.paths import fill_table, table_cell
from dsae.spectra.measures import measure_attrs

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OBJECTS_FILE = "objects.csv"
_MAP_FIGURES = {kind: f"figure_maps.{kind}" for kind in FIGURE_FORMATS}
_TABLES = ("mean_spectra.csv", "components.csv", OBJECTS_FILE, "object_spectra.csv")
FILES = ("singular_values.png", *_TABLES, *_MAP_FIGURES.values())
_MOST_IMAGES, _DEFAULT_BANDS = 12, 3  # in the figure of maps


@dataclass(repr=False)
class Analysis:
    """What `dsae.analyze` found.

    Attributes
    ----------
    maps : dict of xarray.Dataset
        For each image by its name: every band and ratio, its error as `NAME_error`, the components, the `cluster`, and
        the number of the `object` in each pixel. `dsae.plot.maps` draws them.
    object_spectra : xarray.DataArray or None
        The mean spectrum of each object, as (spectrum, wavenumber). None unless objects were asked for.
    """

    maps: dict[str, xr.Dataset]
    object_spectra: xr.DataArray | None
    joint: JointAnalysis
    measures: Measures

    @classmethod
    def assembled(
        cls,
        sources: Mapping[str, Source],
        joint: JointAnalysis,
        measures: Measures,
        objects: Mapping[str, xr.DataArray],
    ) -> "Analysis":
        maps = {}
        for (title, source), arrays in zip(sources.items(), joint.maps, strict=True):
            arrays = arrays if source.labels is None else arrays | {"object": source.labels}
            variables = {
                name: (tuple(source.places), values, measure_attrs(name, measures.bands))
                for name, values in arrays.items()
            }
            maps[title] = xr.Dataset(variables, source.places, {"origin": source.record.get("origin", "upper")})
        return cls(maps, _joined(objects) if objects else None, joint, measures)

    @property
    def objects(self) -> pd.DataFrame:
        """A row for each object, with its place and size, and each measure with its error of one standard deviation."""
        if self.object_spectra is None:
            return pd.DataFrame(columns=["file", "object"])
        labels = self.object_spectra.coords
        names = ["file", *OBJECT_FACTS, *self.measures.columns]
        return pd.DataFrame({name: labels[name].values for name in names if name in labels})

    @property
    def components(self) -> xr.DataArray:
        """The PCA loadings and MCR-ALS spectra, as (component, wavenumber)."""
        found, axis = self.joint.components, self.joint.wavenumbers
        rows = np.reshape(list(found.values()), (len(found), len(axis)))
        return xr.DataArray(rows, {"component": list(found), "wavenumber": axis})

    def __repr__(self) -> str:
        objects = "" if self.object_spectra is None else f", {len(self.object_spectra)} objects"
        counts = f"<Analysis of {len(self.maps)} file(s): {self.joint.count} spectra{objects}>"
        return "\n".join([counts, *self.measures.about_errors])


def _joined(objects: Mapping[str, xr.DataArray]) -> xr.DataArray:
    """The objects of all images in one list. What only some images know, such as the area, is NaN in the others."""
    known = {name for each in objects.values() for name in each.coords}
    facts = [name for name in OBJECT_FACTS if name in known]
    lists = []
    for title, each in objects.items():
        unknown = {name: ("spectrum", np.full(len(each), np.nan)) for name in facts if name not in each.coords}
        lists.append(each.assign_coords(unknown | {"file": ("spectrum", np.full(len(each), title))}))
    return xr.concat(lists, "spectrum", coords="all", join="outer")


def maps_figure(analysis: Analysis, settings: AnalyzeSettings) -> "Figure | None":
    """The measures that the settings name, for the first images. None if there is no image or no measure."""
    from dsae.plot import maps

    measures = analysis.measures
    names = settings.maps or measures.ratios or measures.names[:_DEFAULT_BANDS]
    images = [(title, each) for title, each in analysis.maps.items() if len(each.dims) == 2]
    return maps(dict(images[:_MOST_IMAGES]), names) if images and names else None


def write_analysis(analysis: Analysis, settings: AnalyzeSettings, paths: list[Path]) -> None:
    """`paths` has one for each of FILES, and then one for the maps of each image."""
    from dsae.plot.spectrum_figures import singular_values_figure
    from dsae.plot.style import picture

    joint, titles = analysis.joint, list(analysis.maps)
    by_name = dict(zip(FILES, paths, strict=False))
    for path, maps in zip(paths[len(FILES) :], analysis.maps.values(), strict=True):
        arrays: dict[str, Any] = {str(name).replace("/", "_over_"): each.values for name, each in maps.items()}
        with path.open("wb") as file:
            np.savez(file, **arrays, region_names=np.array(joint.region_names))
    by_name["singular_values.png"].write_bytes(picture(singular_values_figure(joint.singular_values), "png"))
    if settings.figures and (figure := maps_figure(analysis, settings)):
        for kind in settings.figures:
            by_name[_MAP_FIGURES[kind]].write_bytes(picture(figure, kind))
            # The layout costs as much as the drawing, and is the same in each.
            figure.set_layout_engine("none")

    axis = joint.wavenumbers.tolist()
    means = [[name, "all" if i is None else titles[i], count, *mean.tolist()] for name, i, count, mean in joint.means]
    fill_table(by_name["mean_spectra.csv"], [["name", "image", "pixels", *axis], *means])
    components = [[name, *spectrum.tolist()] for name, spectrum in joint.components.items()]
    fill_table(by_name["components.csv"], [["name", *axis], *components])
    if (spectra := analysis.object_spectra) is not None:
        table = analysis.objects
        rows = (list(map(table_cell, row)) for row in table.itertuples(index=False))
        fill_table(by_name[OBJECTS_FILE], [list(table), *rows])
        named = zip(table["file"], table["object"], spectra.values, strict=True)
        rows = ([file, number, *map(table_cell, spectrum.tolist())] for file, number, spectrum in named)
        fill_table(by_name["object_spectra.csv"], chain([["file", "object", *axis]], rows))
