"""Correcting one file, or a batch of them."""

from contextlib import suppress
from pathlib import Path

from dsae.io.files import user_path
from dsae.io.paths import expand, protected_inputs, report_path
from dsae.io.recognise import files_read
from dsae.io.writing import check_format, check_output
from dsae.prediction.batch import Batch, open_batch
from dsae.prediction.given_references import references_in, save_references
from dsae.prediction.job import Job
from dsae.prediction.manifest import JOURNAL_FILE, RECORD_FILE, Member, records_of_results
from dsae.prediction.members import BatchRun, Outcome
from dsae.prediction.method import Method
from dsae.prediction.settings import PredictSettings
from dsae.spectra.errors import InputError, Say, setting, silent

_FOLDER_ENDINGS = ("/", "\\")


def predict_files(settings: PredictSettings, say: Say = silent, complain: Say = silent) -> Outcome:
    """Correct the inputs, and write their results and reports.

    `complain` takes the line of each file of a batch that fails. Any other fault raises `InputError`.
    """
    settings = PredictSettings.for_run(settings)
    sources, several = expand(settings.input)
    output = user_path(settings.output)
    if _is_folder(settings.output, several, len(sources)):
        return _predict_batch(settings, sources, say, complain)

    check_format(output, settings.mat_layout)
    report = report_path(settings)
    check_output(output, protected_inputs(settings), settings.overwrite)
    job = Job(settings, say, verbose=True).for_file(sources[0])
    with job.on_cluster():
        image, result = job.predict(sources[0], output, settings.overwrite)
    job.summarise(sources[0], output, result)
    if report:
        job.report(image, result, report)
    return Outcome(written=[output])


def _is_folder(output: str, several: bool, count: int) -> bool:
    path = user_path(output)
    if output.endswith(_FOLDER_ENDINGS):
        return True
    if path.is_dir() and path.suffix.lower() != ".zarr":
        return True
    if not (several and path.suffix):
        return several
    if count > 1:
        raise InputError(
            f"{count} inputs need a folder for their results: give output=FOLDER/ and {setting('format', 'npz')}"
        )
    return False


def _predict_batch(settings: PredictSettings, sources: list[Path], say: Say, complain: Say) -> Outcome:
    folder = user_path(settings.output)
    suffix = f".{settings.format.lstrip('.')}"
    check_format(folder / f"result{suffix}", settings.mat_layout)
    report = report_path(settings, check=False)
    job = Job(settings, say, verbose=len(sources) == 1)
    with open_batch(folder, suffix, job.method.recipe(), say, settings.input_root) as batch:
        outcome = _predict_members(job, batch, batch.take(sources), report, complain)
        if outcome.written and len(references_in(records_of_results(folder))) > 1:
            say(
                f"The results in {folder} were made with different references, so they cannot be compared. "
                f"To correct them alike, give all their inputs to one run, with {setting('overwrite', 'true')}."
            )
    done = f"{len(outcome.written)} corrected, {len(outcome.skipped)} skipped as already done"
    say(f"{done}, {len(outcome.failed)} failed")
    return outcome


def _predict_members(job: Job, batch: Batch, sources: list[Path], report: Path | None, complain: Say) -> Outcome:
    settings = job.settings
    shared = files_read(user_path(settings.wavenumbers)) if isinstance(settings.wavenumbers, str) else []
    members = [Member(source, shared) for source in sources]
    inputs = protected_inputs(settings, leave_out=["input"])
    inputs.add(file for member in members for file in member.files)
    inputs.check(batch.folder / RECORD_FILE, batch.folder / JOURNAL_FILE)

    job.use(_batch_method(job, batch, members))
    batch.recipe = job.method.recipe()
    with job.on_cluster():
        return BatchRun(job, batch, inputs, report, complain).predict(members)


def _batch_method(job: Job, batch: Batch, members: list[Member]) -> Method:
    """The one that made the results which stay in the folder, or else the one that the inputs call for."""
    folder, settings = batch.folder, job.settings
    records = batch.other_results(members) if settings.overwrite else records_of_results(folder)
    earlier = None if settings.overwrite and settings.reference_from else job.method.as_used_in(folder, records)
    done = {record.quick for record in records} if earlier and not settings.overwrite else set()

    signs = {}
    for member in members:
        # A file that cannot be read is reported when its turn comes, and the others are owed their results.
        with suppress(Exception):
            if member.watch.stamp not in done:
                signs[str(member.path)] = job.signs_in(member.path, len(members))
    unlike = [f"{name} {need}" for name, own in signs.items() if earlier and (need := own.beyond(earlier.choices))]
    if unlike and not settings.overwrite:
        raise InputError(
            f"{unlike[0]}, unlike the files whose results are in {folder}: set {setting('overwrite', 'true')} and give "
            "all the files, so that they are corrected alike, or choose another folder"
        )
    if earlier and not unlike:
        if settings.reference_from:
            job.say(
                f"The results in {folder} keep their references, and new results get the same ones. "
                f"To make them again from reference_from, set {setting('overwrite', 'true')}."
            )
        return earlier
    method = job.method_for(signs)
    if method.references:
        save_references(folder, method.references)
    return method
