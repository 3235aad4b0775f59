"""What a batch will do, by the manifest of its folder: each input's result, and whether that exists already."""

from dataclasses import dataclass, replace
from pathlib import Path

from dsae.app.run.commands import Command
from dsae.errors import InputError
from dsae.io.companions import files_read
from dsae.settings.commands import PredictSettings
from dsae.system.files import user_path
from dsae.workflow.paths.guard import inputs_of
from dsae.workflow.paths.inputs import expand
from dsae.workflow.predict.batch import Batch
from dsae.workflow.predict.manifest import Member, records_of_results
from dsae.workflow.predict.method import Method


@dataclass(frozen=True)
class BatchPlan:
    """`results` has the result of each input. `conflicts` says why each that is in the way is not this batch's."""

    settings: PredictSettings
    results: dict[Path, Path]
    done: int
    conflicts: list[str]

    @classmethod
    def of(cls, settings: PredictSettings) -> "BatchPlan":
        """Nothing is written."""
        folder = user_path(settings.output)
        if folder.is_file():
            raise InputError(f"{folder} is a file, and the results need a folder: type another name")
        method = Method.loaded(settings)
        method = method.as_used_in(folder, records_of_results(folder)) or method
        batch = Batch(folder, f".{settings.format}", method.recipe())
        shared = files_read(user_path(settings.wavenumbers)) if isinstance(settings.wavenumbers, str) else []
        members = [Member(source, shared) for source in batch.take(expand(settings.input)[0])]
        inputs = inputs_of(settings, leave_out=["input"])
        inputs.add(file for member in members for file in member.files)
        results = {member.path: batch.output_for(member, inputs) for member in members}

        present = [member for member in members if results[member.path].exists()]
        conflicts = []
        for member in present:
            try:
                batch.check_done(member, results[member.path])
            except InputError as error:
                # Its remedy is one for the command line.
                conflicts.append(f"{str(error).rpartition(': ')[0]}.")
        return cls(settings, results, len(present) - len(conflicts), conflicts)

    @property
    def command(self) -> Command:
        return Command(replace(self.settings, overwrite=bool(self.conflicts)))

    @property
    def skipped(self) -> int:
        """To replace any result is to redo them all."""
        return 0 if self.conflicts else self.done

    def check_carried_out(self) -> None:
        """Refuse to go on unless the manifest says that these very results were made of these inputs."""
        now = BatchPlan.of(self.settings)
        if now.results != self.results or now.done < len(self.results):
            raise InputError(f"the files, or their results in {self.settings.output}, changed meanwhile: run it again")
