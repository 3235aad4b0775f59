"""Summing up a study's files one at a time: the mean spectrum, the measures and the optics of each sample."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from dsae.analysis.selection import Measures
from dsae.analysis.settings import AnalyzeSettings
from dsae.analysis.study.files import StudyFile
from dsae.analysis.study.inputs import UNLABELLED, Block, Membership, Reader
from dsae.analysis.study.samples import INCLUDED, MOST_DESCRIBED, UNTRUSTED, Moments, Sample
from dsae.spectra.axis import Array, gap_width
from dsae.spectra.errors import listed

_WITH_MATERIAL = [INCLUDED, *UNTRUSTED]
_MOST_OPTICS = 64  # spectra of a sample, which stand for its optics


class Summing:
    """The first pass over the files. It adds their included spectra to `pooled`."""

    def __init__(self, reader: Reader, pooled: Moments, settings: AnalyzeSettings) -> None:
        self._reader = reader
        self._pooled = pooled
        self._settings = settings
        self._rng = np.random.default_rng(settings.seed)
        self._unlabelled: Counter[str] = Counter()
        self._single: list[str] = []

    def summarise_file(self, file: StudyFile) -> list[Sample]:
        """In the order of its header's `memberships`."""
        tallies = [_Tally(len(self._reader.axis), len(file.header.survey.axis)) for _ in file.header.memberships]
        for block in self._reader.blocks(file.path, file.row, file.header.survey, file.raw):
            self._pooled.add(block.rows)
            for member in np.unique(block.members[block.members != UNLABELLED]):
                tallies[member].add(block, block.members == member)
            self._unlabelled[file.name] += int(np.count_nonzero(block.members == UNLABELLED))
        pairs = zip(tallies, file.header.memberships, strict=True)
        samples = [tally.sample(file, membership, self._reader.measures, self._rng) for tally, membership in pairs]
        if self._settings.replicate and 2 * len(samples) > sum(each.fates.total() for each in samples) > 1:
            self._single.append(file.name)
        return samples

    def cautions(self) -> Iterator[str]:
        """About the files that were summed up."""
        if unlabelled := [f"{count} of {name}" for name, count in self._unlabelled.items() if count]:
            yield f"Spectra without a label are left out: {listed(unlabelled)}."
        if self._single:
            yield (
                f"Single spectra count as replicates in {listed(self._single)}. "
                "The tests hold only if each is from a culture, an animal or a patient of its own."
            )


class _Tally:
    """What is gathered of one sample, block by block."""

    def __init__(self, channels: int, own_channels: int) -> None:
        self._moments = Moments(channels)
        self._own_sums = np.zeros(own_channels)
        self._own_counts = np.zeros(own_channels)
        self._fates: Counter[str] = Counter()
        self._maps: dict[str, list[Array]] = defaultdict(lambda: [np.empty(0)])
        self._values: dict[str, list[Array]] = defaultdict(list)
        self._optics: list[Array] = []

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
        if block.optics is not None:
            self._optics.append(block.optics[rows])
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
        optics = np.concatenate(self._optics) if self._optics else np.empty((0, 0))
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
            raw=file.raw_name,
            optics=optics[rng.permutation(len(optics))[:_MOST_OPTICS]],
            error_parts=measures.errors.parts(optics).mean() if measures.errors and count else None,
        )

    def _summary(self, name: str, statistic: Callable[[Array], np.floating]) -> float:
        values = np.concatenate(self._maps[name])
        values = values[np.isfinite(values)]
        return float(statistic(values)) if len(values) else np.nan
