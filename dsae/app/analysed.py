"""The analysis of a corrected image, the names that its clusters are given, and the cells that are dropped."""

import zlib
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dsae.analysis.analyze import analyse_image
from dsae.analysis.joint import JointAnalysis
from dsae.analysis.regions import merge_by_name
from dsae.analysis.results import Analysis
from dsae.analysis.settings import AnalyzeSettings
from dsae.app.opened import MapGrid
from dsae.app.preview import Preview
from dsae.app.views.maps import MapView
from dsae.app.views.spectra import NORMALISED
from dsae.app.wording import counted, counted_spectra
from dsae.io.checksums import short_digest
from dsae.plot.lines import SpectraView, Trace
from dsae.plot.style import COLOURS
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError
from dsae.spectra.status import Status

_MOST_DIFFERING = 0.02  # of the spectra: rounding may move one at the border of two clusters


@dataclass(eq=False)
class Analysed:
    """Of every spectrum of the file, also where only a sample is shown. `settings` are those of `analyze`.

    `region` has one truth value for each spectrum that is shown, or is None for all.
    `dropped_at` has the numbers of the dropped cells' pixels, since another setting may outline the cells differently.
    """

    preview: Preview
    region: Array | None
    settings: AnalyzeSettings
    found: Analysis
    flagged: int  # the spectra of the region that are unfamiliar or did not converge
    names: dict[int, str] = field(default_factory=dict)
    dropped_at: set[int] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def from_preview(cls, preview: Preview, region: Array | None, settings: AnalyzeSettings) -> "Analysed":
        image = preview.unsampled()
        inside = None if region is None else preview.opened.grid.whole_mask(region)
        found = analyse_image(image, inside, settings, preview.raw_reader(image))
        is_flagged = np.isin(image["status"].values, [Status.UNFAMILIAR, Status.NOT_CONVERGED])
        flagged = np.count_nonzero(is_flagged if inside is None else is_flagged & inside)
        return cls(preview, region, settings, found, int(flagged))

    def was_made_from(self, preview: Preview, region: Array | None, settings: AnalyzeSettings) -> bool:
        is_same_region = np.array_equal(np.asarray(region), np.asarray(self.region))
        return self.preview.is_like(preview) and is_same_region and settings == self.settings

    @cached_property
    def checksum(self) -> str:
        """Of the clusters, to which names belong."""
        clusters = zlib.crc32(self.clusters.astype(np.uint8).tobytes())
        return short_digest(f"{self.preview.opened.name} {self.settings.clusters} {clusters}")

    @cached_property
    def image_checksum(self) -> str:
        """Of the image, to which `dropped_at` belongs. One channel tells it from a later image of the same name."""
        opened = self.preview.opened
        channel = opened.image.values[..., len(opened.axis) // 2]
        return short_digest(f"{opened.name} {zlib.crc32(channel.tobytes())}")

    @property
    def dropped(self) -> set[int]:
        """The numbers of the cells of which most pixels are dropped."""
        labels = self.labels.ravel()
        sizes = np.bincount(labels)
        is_dropped = np.isin(np.arange(labels.size), list(self.dropped_at))
        dropped_sizes = np.bincount(labels[is_dropped], minlength=len(sizes))
        return set(np.flatnonzero(dropped_sizes > sizes / 2).tolist()) - {0}

    def drop_or_restore(self, cell: int) -> None:
        pixels = np.flatnonzero(self.labels == cell).tolist()
        if cell in self.dropped:
            self.dropped_at.difference_update(pixels)
        else:
            self.dropped_at.update(pixels)

    def check_exported(self, maps_file: str) -> None:
        """Names go by the clusters' numbers, so an export must have found the clusters that are shown."""
        with np.load(maps_file) as maps:
            differing = np.count_nonzero(maps["cluster"] != self.clusters)
        if differing > _MOST_DIFFERING * np.count_nonzero(self.clusters):
            raise InputError(
                "the export found other clusters than those shown, as it can where they are ill defined: try fewer"
            )

    @property
    def grid(self) -> MapGrid:
        return self.preview.opened.grid

    @property
    def analysis(self) -> JointAnalysis:
        return self.found.joint

    @property
    def labels(self) -> Array:
        """The cell that each spectrum belongs to from 1, or 0."""
        (maps,) = self.found.maps.values()
        return maps["object"].values if "object" in maps else np.zeros(self.grid.whole, int)

    @property
    def kept_labels(self) -> Array:
        return np.where(np.isin(self.labels, list(self.dropped)), 0, self.labels)

    @property
    def clusters(self) -> Array:
        """The cluster of each spectrum from 1, and 0 where it took no part."""
        return self.analysis.maps[0]["cluster"]

    @property
    def components(self) -> list[str]:
        return [name for name in self.analysis.components if name.startswith("MCR")]

    @property
    def summary(self) -> str:
        fate = "included" if self.settings.keep_flagged else "left out"
        flagged = f" · {self.flagged} unfamiliar or not converged {fate}" if self.flagged else ""
        cells = f" · {counted(len(self.found.objects), 'cell')} found" if self.settings.objects else ""
        dropped = f", {len(self.dropped)} dropped" if self.dropped else ""
        return f"{counted_spectra(int(np.count_nonzero(self.clusters)))} analysed{flagged}{cells}{dropped}"

    def cluster_colour(self, cluster: int) -> str:
        """Clusters of one name have the colour of the first."""
        regions = self._merged(np.arange(self.settings.clusters + 1))[0]
        first = regions.tolist().index(regions[cluster])
        return COLOURS[(first - 1) % len(COLOURS)]

    def component_map(self, name: str) -> MapView:
        return MapView.from_values(f"Amount of {name}", self.grid, self.grid.sample(self.analysis.maps[0][name]))

    def cluster_map(self) -> MapView:
        numbers = range(1, self.settings.clusters + 1)
        classes = {number: (str(number), self.cluster_colour(number)) for number in numbers}
        return MapView.from_classes("Clusters", self.grid, self.grid.sample(self.clusters), classes)

    def component_spectra(self) -> SpectraView:
        axis = self.analysis.wavenumbers
        traces = [
            Trace.from_rows(name, COLOURS[i % len(COLOURS)], axis, self.analysis.components[name][None])
            for i, name in enumerate(self.components)
        ]
        return SpectraView("MCR-ALS components", traces, NORMALISED)

    def mean_spectra(self) -> SpectraView:
        regions, names = self._merged(self.clusters)
        traces = []
        for number, name in enumerate(names, start=1):
            if (members := regions == number).any():
                colour = self.cluster_colour(self.clusters[members][0])
                own = [self.analysis.means[cluster - 1] for cluster in np.unique(self.clusters[members])]
                mean = np.average([each.spectrum for each in own], 0, [each.pixels for each in own])[None]
                traces.append(Trace.from_rows(f"{name} ({members.sum()})", colour, self.analysis.wavenumbers, mean))
        return SpectraView("Mean spectra by name", traces, NORMALISED)

    def _merged(self, clusters: Array) -> tuple[Array, list[str]]:
        return merge_by_name(clusters, self.settings.clusters, self.names)
