"""Summing up a study's files one at a time: the mean spectrum, the measures and the raw mean of each sample."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from dsae.analysis.selection import Measures
from dsae.analysis.settings import AnalyzeSettings
from dsae.analysis.study.comparison import Comparison
from dsae.analysis.study.files import StudyFile, raw_means
from dsae.analysis.study.inputs import UNLABELLED, Block, Membership, Reader
from dsae.analysis.study.samples import INCLUDED, MOST_DESCRIBED, UNTRUSTED, Moments, Sample
from dsae.analysis.study.second_opinion import with_second_opinion
from dsae.spectra.axis import Array, gap_width
from dsae.spectra.errors import InputError, listed

_WITH_MATERIAL = [INCLUDED, *UNTRUSTED]


class Summing:
    """The first pass over the files. It adds their included spectra to `pooled`. `raw` has each one's raw file."""

    def __init__(self, reader: Reader, pooled: Moments, raw: Mapping[Path, Path], settings: AnalyzeSettings) -> None:
        self._reader = reader
        self._pooled = pooled
        self._raw = raw
        self._settings = settings
        self._rng = np.random.default_rng(settings.seed)
        self._sources: list[tuple[str, Array]] = []  # the raw file and the raw mean of each sample
        self._raw_fault = ""
        self._unlabelled: Counter[str] = Counter()
        self._single: list[str] = []

    def summarise_file(self, file: StudyFile) -> list[Sample]:
        """In the order of its header's `memberships`."""
        tallies = [_Tally(len(self._reader.axis), len(file.header.survey.axis)) for _ in file.header.memberships]
        with_material = []
        for block in self._reader.blocks(file.path, file.row, file.header.survey):
            self._pooled.add(block.rows)
            for member in np.unique(block.members[block.members != UNLABELLED]):
                tallies[member].add(block, block.members == member)
            self._unlabelled[file.name] += int(np.count_nonzero(block.members == UNLABELLED))
            with_material.append(np.where(np.isin(block.fates, _WITH_MATERIAL), block.members, UNLABELLED))
        pairs = zip(tallies, file.header.memberships, strict=True)
        samples = [tally.sample(file, membership, self._reader.measures, self._rng) for tally, membership in pairs]
        if self._settings.replicate and 2 * len(samples) > sum(each.fates.total() for each in samples) > 1:
            self._single.append(file.name)
        if self._raw and not self._raw_fault:
            self._add_raw(file, np.concatenate(with_material), len(samples))
        return samples

    def with_opinion(self, comparison: Comparison, samples: list[Sample]) -> Comparison:
        """The comparison of the counted `samples`, judged by their raw spectra if there are any."""
        if self._raw and not self._raw_fault:
            sources = list(zip(samples, self._sources, strict=True))
            means = np.array([mean for sample, (_, mean) in sources if sample.counted])
            normalise = not self._settings.use_scale
            with self._noting_faults():
                comparison = with_second_opinion(
                    comparison, means, self._reader.shared, self._reader.prepared, normalise
                )
                for sample, (path, _) in sources:
                    sample.raw = path
        return comparison

    def cautions(self) -> Iterator[str]:
        """About the files that were summed up."""
        if unlabelled := [f"{count} of {name}" for name, count in self._unlabelled.items() if count]:
            yield f"Spectra without a label are left out: {listed(unlabelled)}."
        if self._single:
            yield (
                f"Single spectra count as replicates in {listed(self._single)}. "
                "The tests hold only if each is from a culture, an animal or a patient of its own."
            )
        if self._raw_fault:
            yield f"No second opinion from the raw files: {self._raw_fault}."

    def _add_raw(self, file: StudyFile, members: Array, count: int) -> None:
        path = self._raw[file.path]
        with self._noting_faults():
            means = raw_means(path, file.header, members, count, self._reader.shared)
            self._sources += [(str(path), mean) for mean in means]

    @contextmanager
    def _noting_faults(self) -> Iterator[None]:
        """Raw files that nobody asked for must not stop a study."""
        try:
            yield
        except InputError as error:
            if self._settings.raw:
                raise
            self._raw_fault = str(error)


class _Tally:
    """What is gathered of one sample, block by block."""

    def __init__(self, channels: int, own_channels: int) -> None:
        self._moments = Moments(channels)
        self._own_sums = np.zeros(own_channels)
        self._own_counts = np.zeros(own_channels)
        self._fates: Counter[str] = Counter()
        self._maps: dict[str, list[Array]] = defaultdict(lambda: [np.empty(0)])
        self._values: dict[str, list[Array]] = defaultdict(list)

    def add(self, block: Block, own: Array) -> None:
        """`own` marks the sample's spectra in the block."""
        included = block.fates == INCLUDED
        rows = own[included]
        self._moments.add(block.rows if rows.all() else block.rows[rows])
        own_rows = block.own_rows[rows]
        known = np.isfinite(own_rows)
        self._own_sums += own_rows.sum(0, dtype=float, where=known)
        self._own_counts += known.sum(0)
        self._fates.update(block.fates[own])
        for name, measured in block.values.items():
            self._values[name].append(measured[rows].astype(np.float32))
        self._maps["noise"].append(block.noise[own & included])
        for name, counts in (("scale", included), ("trust", np.isin(block.fates, _WITH_MATERIAL))):
            if name in block.labels:
                self._maps[name].append(block.labels[name][own & counts])

    def sample(self, file: StudyFile, membership: Membership, measures: Measures, rng: np.random.Generator) -> Sample:
        count = self._moments.count
        described = np.sort(rng.permutation(count)[:MOST_DESCRIBED])
        axis = np.sort(file.header.survey.axis)
        mean = self._moments.mean if count else np.full_like(self._moments.mean, np.nan)
        own_mean = self._own_sums / np.where(self._own_counts, self._own_counts, np.nan)
        of_mean = measures.values(mean[None], own_mean[None], file.header.survey.axis)
        return Sample(
            file=file.name,
            group=membership.group.name,
            replicate=membership.replicate,
            fates=self._fates,
            moments=self._moments,
            scale=self._summary("scale", np.median),
            trust=self._summary("trust", np.mean),
            counted=count > 0,
            split=membership.group.split,
            dose=membership.group.dose,
            values={name: np.concatenate(parts)[described] for name, parts in self._values.items()},
            measures={name: float(value[0]) for name, value in of_mean.items()},
            noise=self._summary("noise", np.median),
            span=(float(axis[0]), float(axis[-1]), gap_width(axis, axis)),
            provenance=file.header.provenance,
        )

    def _summary(self, name: str, statistic: Callable[[Array], np.floating]) -> float:
        values = np.concatenate(self._maps[name])
        values = values[np.isfinite(values)]
        return float(statistic(values)) if len(values) else np.nan
