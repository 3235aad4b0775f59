"""What the app's buttons do on the disk, each as the commands that a user could type.

A batch is planned from the manifest of its folder, and a study's groups are checked, before any work starts.
"""

import csv
import io
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import numpy as np

from dsae.analysis.settings import AnalyzeSettings
from dsae.analysis.study.groups import cell_text, unless_missing
from dsae.app.analysed import Analysed
from dsae.app.folder import (
    ANALYSIS_FILES,
    GROUPS,
    LABELS,
    MAPS_ENDING,
    NAMES,
    REGION,
    REPORT,
    STUDY_FILES,
    Folder,
    as_input,
    exists,
    present,
    shown_name,
)
from dsae.app.preview import Preview
from dsae.app.run.commands import Command
from dsae.app.settings import check_files
from dsae.io.checksums import Watch
from dsae.io.conf import Values
from dsae.io.files import Protected, check_free, user_path
from dsae.io.paths import expand, protected_inputs
from dsae.io.recognise import files_read
from dsae.io.text import as_text
from dsae.io.writing import STREAMED
from dsae.prediction.batch import Batch
from dsae.prediction.manifest import Member, records_of_results
from dsae.prediction.method import Method
from dsae.prediction.settings import PredictSettings
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError

# What tells the files of one group apart: a number at the end, one at the start, or all but the first word.
_NUMBERINGS = [re.compile(each) for each in (r"[\W_]*\d+[\W_]*(corrected)?$", r"^\d+[\W_]*", r"[\W_].*")]

_EXPORTED = "exported"


@dataclass(frozen=True)
class BatchPlan:
    """`results` has the result of each input. `conflicts` says why each that is in the way is not this batch's."""

    settings: PredictSettings
    results: dict[Path, Path]
    done: int
    conflicts: list[str]

    @classmethod
    def from_settings(cls, settings: PredictSettings) -> "BatchPlan":
        """Nothing is written."""
        folder = user_path(settings.output)
        if folder.is_file():
            raise InputError(f"{folder} is a file, and the results need a folder: type another name")
        method = Method.loaded(settings)
        method = method.as_used_in(folder, records_of_results(folder)) or method
        batch = Batch(folder, f".{settings.format}", method.recipe(), settings.input_root)
        shared = files_read(user_path(settings.wavenumbers)) if isinstance(settings.wavenumbers, str) else []
        members = [Member(source, shared) for source in batch.take(expand(settings.input)[0])]
        inputs = protected_inputs(settings, leave_out=["input"])
        inputs.add(file for member in members for file in member.files)
        results = {member.path: batch.output_for(member, inputs) for member in members}

        in_the_way = [member for member in members if results[member.path].exists()]
        conflicts = []
        for member in in_the_way:
            try:
                batch.check_done(member, results[member.path])
            except InputError as error:
                # Its remedy is one for the command line.
                conflicts.append(f"{str(error).rpartition(': ')[0]}.")
        return cls(settings, results, len(in_the_way) - len(conflicts), conflicts)

    @property
    def command(self) -> Command:
        return Command(replace(self.settings, overwrite=bool(self.conflicts)))

    @property
    def skipped(self) -> int:
        """To replace any result is to redo them all."""
        return 0 if self.conflicts else self.done

    def check_carried_out(self) -> None:
        """Refuse to go on unless the manifest says that these very results were made of these inputs."""
        now = BatchPlan.from_settings(self.settings)
        if now.results != self.results or now.done < len(self.results):
            raise InputError(f"the files, or their results in {self.settings.output}, changed meanwhile: run it again")


class Assignment(NamedTuple):
    """A file with its group, and its replicate or nothing."""

    file: str
    group: str = ""
    replicate: str = ""


def groups_by_folder(names: Sequence[str]) -> list[str]:
    """For each file, the outermost folder in which their paths differ."""
    paths = [PurePosixPath(name).parent.parts for name in names]
    for depth in range(max(map(len, paths), default=0)):
        groups = [parts[min(depth, len(parts) - 1)] if parts else "" for parts in paths]
        if len(set(groups)) > 1:
            return groups
    raise InputError("the ticked files lie in one folder: tick those of another, or take the groups from the names")


def groups_by_name(names: Sequence[str]) -> list[str]:
    """Each file's name without its number."""
    for numbering in _NUMBERINGS:
        groups = [numbering.sub("", PurePosixPath(name).stem) for name in names]
        if all(groups) and 1 < len(set(groups)) < len(names):
            return groups
    raise InputError("the names of the ticked files show no groups, as control-1 and treated-1 would: type them")


def check_groups(rows: Sequence[Assignment]) -> None:
    """Cells count as the study will read them."""
    groups = {row.file: unless_missing(cell_text(row.group)) for row in rows}
    if len(set(groups.values()) - {""}) < 2:
        raise InputError("a study compares two or more groups: give the ticked files their groups")
    if blank := [file for file, group in groups.items() if not group]:
        raise InputError(f"{blank[0]} has no group: give it one, or untick it")
    blank = [row.file for row in rows if unless_missing(cell_text(row.replicate)) in ("", "NA")]
    if 0 < len(blank) < len(rows):
        raise InputError(f"{blank[0]} has no replicate: fill in all or none")


@dataclass(frozen=True)
class Task:
    """A batch if there is one, and then the `steps` in turn. The small `files` are written before those.

    `results` are all that the steps replace or remove, the main one first. Those of a task with a `report` belong
    together: it leaves either all the new ones or all the old ones.
    """

    steps: list[Command]
    results: list[str]
    files: Mapping[str, bytes] = field(default_factory=dict)
    report: str = ""
    batch: BatchPlan | None = None
    last_check: Callable[[Path], None] | None = None  # given the folder in which the steps have written

    @cached_property
    def existing(self) -> list[str]:
        return [name for name in self.results if exists(name)]

    @property
    def conflicts(self) -> list[str]:
        """What it would replace, as sentences to ask the user about."""
        return [*(self.batch.conflicts if self.batch else []), *(f"{name} already exists." for name in self.existing)]

    @property
    def commands(self) -> list[Command]:
        """As they can be run now, and so with overwrite=true where something is in the way."""
        steps = [step.replacing() if self.existing else step for step in self.steps]
        return [self.batch.command, *steps] if self.batch else steps

    @cached_property
    def stamp(self) -> str:
        """Of the files that it starts from, as they are when this is first asked for."""
        return Watch(sorted(self._inputs())).stamp

    def does(self, other: "Task") -> bool:
        """Whether it does all that another would."""
        has_batch = not other.batch or bool(self.batch and _batch_gist(self.batch) == _batch_gist(other.batch))
        has_steps = all(_step_gist(step) in map(_step_gist, self.steps) for step in other.steps)
        return has_batch and has_steps and other.files.items() <= self.files.items()

    def check(self, folder: Folder) -> None:
        """Refuse what would reach outside the folder, or write over an input."""
        for command in self.commands:
            settings = command.settings
            for path in settings.outputs().values():
                folder.check_writable(str(path))
            for path in present(command.inputs):
                folder.check_readable(path)
            if isinstance(settings, PredictSettings):
                check_files(settings, folder)
            protected_inputs(settings).check(*settings.outputs().values())
        for name in self.results:
            folder.check_writable(name)
            check_free(user_path(name), overwrite=True)
        self._inputs().check(*map(Path, self.results))

    def _inputs(self) -> Protected:
        return protected_inputs(self.commands[0].settings, leave_out=["roi", "names", "groups", "objects"])


def saving(preview: Preview, output: str) -> Task:
    return Task([Command(replace(preview.settings, input=preview.opened.name, output=output))], [output])


def result_name(preview: Preview, folder: str, ending: str) -> str:
    """In a format that is streamed, if the image is large."""
    return _within(folder, f"{preview.opened.stem}-{ending}{'.zarr' if preview.opened.is_sampled else '.npz'}")


def check_streams(preview: Preview, output: str) -> None:
    if preview.opened.is_sampled and not output.lower().endswith(STREAMED):
        raise InputError(f"{output} would be held in memory whole: end the name with one of {' '.join(STREAMED)}")


def exporting(analysed: Analysed, output: str) -> Task:
    """The corrected image, unless the open file is one, and then its analysis, in place of any earlier export."""
    preview = analysed.preview
    opened = preview.opened
    source = opened.name if opened.is_result else result_name(preview, output, _EXPORTED)
    report = _within(output, REPORT)
    settings = replace(analysed.settings, input=source, output=output, report=report)
    settings = settings.with_reading(opened.reading) if opened.is_result else replace(settings, raw=opened.name)
    files = {}
    if analysed.dropped:
        settings.objects = _within(output, LABELS)
        files[settings.objects] = _array_file(analysed.kept_labels)
    if analysed.region is not None:
        settings.roi = _within(output, REGION)
        files[settings.roi] = _array_file(opened.grid.whole_mask(analysed.region))
    if analysed.names:
        settings.names = _within(output, NAMES)
        files[settings.names] = _table_file(sorted(analysed.names.items()), quoting=csv.QUOTE_NONNUMERIC)

    correcting = [] if opened.is_result else saving(preview, source).steps
    maps = _within(output, Path(source).stem + MAPS_ENDING)
    results = [source, *_earlier_images(output), maps]
    results += [_within(output, name) for name in ANALYSIS_FILES]
    own = [name for name in dict.fromkeys(results) if name != opened.name]

    def check_clusters(folder: Path) -> None:
        analysed.check_exported(str(folder / Path(maps).name))

    return Task([*correcting, Command(settings)], own, files, report, last_check=check_clusters)


def batch(settings: PredictSettings, names: list[str], output: str, suffix: str) -> Task:
    if not names:
        raise InputError("no raw file is ticked: tick some")
    if not output.strip():
        raise InputError("the folder for the results has no name: type one")
    settings = replace(settings, input=as_input(names), output=f"{output.rstrip('/')}/", format=suffix)
    # A batch makes its references from all its files, and keeps files of one name apart by their folders.
    settings.reference_from = None
    settings.input_root = "." if any("/" in name.removeprefix("./") for name in names) else None
    return Task([], [], batch=BatchPlan.from_settings(settings))


def study(plan: BatchPlan | None, rows: Sequence[Assignment], settings: AnalyzeSettings) -> Task:
    """The comparison of the files of `rows`: of its result for each input of the plan, and of any other as it is."""
    check_groups(rows)
    made = plan.results if plan else {}
    compared: dict[str, Assignment] = {}
    for row in rows:
        result = shown_name(made.get(Path(row.file), Path(row.file)))
        if (twin := compared.setdefault(result, row)) is not row:
            raise InputError(f"{twin.file} and {row.file} are a raw file and its result: untick one")
    output = settings.output or ""
    table = _within(output, GROUPS)
    settings = replace(settings, input=as_input(list(compared)), groups=table, report=_within(output, REPORT))
    cells = [map(as_text, (_apart(result, compared), row.group, row.replicate)) for result, row in compared.items()]
    files = {table: _table_file([Assignment._fields, *cells])}
    results = [_within(output, name) for name in STUDY_FILES]
    return Task([Command(settings)], results, files, settings.report or "", plan)


def _step_gist(step: Command) -> Values:
    """A study's table of groups names its inputs, however the command spells them."""
    values = step.settings.as_dict()
    return values | ({"input": ""} if values.get("groups") else {})


def _batch_gist(plan: BatchPlan) -> tuple[PredictSettings, dict[Path, Path]]:
    """The inputs may be written as their folder one time, and as a list the next."""
    return replace(plan.settings, input=""), plan.results


def _within(folder: str, name: str) -> str:
    return shown_name(PurePosixPath(folder) / name)


def _earlier_images(output: str) -> list[str]:
    """The maps of each image that was analysed into a folder, after the image itself if the app exported it."""
    names = []
    for maps in sorted(Path(output).glob(f"*{MAPS_ENDING}")):
        stem = maps.name.removesuffix(MAPS_ENDING)
        names += [stem + suffix for suffix in (".npz", ".zarr") if stem.endswith(f"-{_EXPORTED}")]
        names.append(maps.name)
    return [_within(output, name) for name in names]


def _apart(name: str, others: Iterable[str]) -> str:
    """The shortest end of a file's path that no other path has. The table of groups is shared with the study."""
    parts = Path(name).absolute().parts
    rivals = [Path(other).absolute().parts for other in others if other != name]
    count = 1
    while count < len(parts) and any(_caseless(rival[-count:]) == _caseless(parts[-count:]) for rival in rivals):
        count += 1
    return Path(*parts[-count:]).as_posix()


def _caseless(parts: Sequence[str]) -> list[str]:
    return [part.casefold() for part in parts]


def _array_file(values: Array) -> bytes:
    content = io.BytesIO()
    np.save(content, values)
    return content.getvalue()


def _table_file(rows: Iterable[Iterable[Any]], **dialect: Any) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n", **dialect).writerows(rows)
    return text.getvalue().encode()
