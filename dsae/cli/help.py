"""The help texts. They import nothing heavy, so they come up at once."""

import re
import textwrap
from collections.abc import Iterator

from dsae.files import bundled

# What each command does, examples, and the files of `conf` that hold its options, under their prefixes.
COMMANDS: dict[str, tuple[str, str, dict[str, str]]] = {
    "predict": (
        "Remove scatter from spectra or images",
        """
        dsae predict input=cells.dmt output=clean.npz report=clean.html
        dsae predict 'input=images/*.mat' output=clean/ model=mine.safetensors
        dsae predict input=low-e.dmt output=clean.npz model=transflection
        dsae predict input=cells.csv output=clean.csv method=me_emsc reference=auto
        dsae predict input=huge.hdr output=clean.zarr 'preprocess=[atmosphere]' dask.workers=4
        """,
        {"predict": "", "reading": ""},
    ),
    "train": (
        "Train a model on simulated spectra, or on your own",
        """
        dsae train data=pure 'data.files=[bulk.csv]' output=mine.safetensors
        dsae train data=adapt 'data.files=[raw/*.dmt]' init=transflection output=mine.safetensors
        dsae train data=measured 'data.files=[a.dat,b.dat]' data.reference=protein output=mine.safetensors
        dsae train output=mine.safetensors resume=true
        dsae train model=paper trainer.max_epochs=50 output=paper.safetensors
        """,
        {"train": "", "data/measured": "data.", "trainer/default": "trainer."},
    ),
    "simulate": (
        "Write scattered spectra, or an image of cells, with the truth beside them",
        """
        dsae simulate generator=phantom output=cells.npz
        dsae simulate generator=microscope body=hyphae 'families=[fungi]' output=hyphae.npz
        dsae simulate count=5000 'families=[fungi]' output=pairs.npz
        dsae simulate generator=solheim measured=cells.dat output=groups.npz
        """,
        {"simulate": ""},
    ),
    "evaluate": (
        "Compare correctors on your data",
        """
        dsae evaluate input=pairs.npz 'correctors=[general,me_emsc]' reference=protein
        dsae evaluate input=cells.dmt 'correctors=[general,mine.safetensors]' reference=protein report=compare.html
        """,
        {"evaluate": "", "reading": ""},
    ),
    "analyze": (
        "Make band maps, PCA, MCR-ALS and clusters from corrected images, or compare groups of them",
        """
        dsae analyze input=clean.npz output=analysis report=analysis.html
        dsae analyze input=clean/ output=analysis mcr=3 cluster_on=mcr clusters=5 names=names.csv
        dsae analyze input=clean/ groups=groups.csv output=study report=study.html
        """,
        {"analyze": "", "reading": ""},
    ),
    "export": ("Write a model as ONNX", "dsae export model=general output=general.onnx", {"export": ""}),
    "app": (
        "Open the app in your browser",
        """
        dsae app
        dsae app folder=measurements port=5007 open=false
        """,
        {"app": ""},
    ),
}

_FLAGS = """Hydra's flags:
  -m, --multirun                     a run for each value, as in -m seed=0,1 with ${seed} in the output
  -c, --cfg job                      print the settings and stop; with --resolve, and --package KEY for a part
  -cd, --config-dir FOLDER           where your own files are, with their groups and experiments (or --config-path)
  -cn, --config-name NAME            start from NAME.yaml in that folder"""

# Lines of the files in `conf`: a group with its default choice, and a key with its value and its comment.
_GROUP = re.compile(r"  - (\w+): (\w+)")
_OPTION = re.compile(r"( *)(\w+):([^#]*)(?:# (.*))?")
_SETTING_WIDTH = 34


def overview() -> str:
    commands = "\n".join(f"  {name:10}{summary}" for name, (summary, _, _) in COMMANDS.items())
    return (
        "dsae removes Mie scattering from infrared spectra of cells and tissue.\n\n"
        f"Usage: dsae COMMAND key=value ...\n\n{commands}\n\nExamples:\n"
        "  dsae simulate generator=phantom output=cells.npz\n"
        "  dsae predict input=cells.npz output=clean.npz report=clean.html\n"
        "  dsae predict --help"
    )


def command_help(name: str) -> str:
    summary, examples, files = COMMANDS[name]
    options = [line for file, prefix in files.items() for line in _options(file, prefix)]
    shown = textwrap.indent(textwrap.dedent(examples).strip(), "  ")
    listed = "\n".join(options)
    return f"{summary}.\n\nExamples:\n{shown}\n\nOptions, with their defaults:\n{listed}\n\n{_FLAGS}"


def choices(group: str) -> list[str]:
    return sorted(path.stem for path in (bundled("conf") / group).glob("*.yaml"))


def _options(file: str, prefix: str) -> list[str]:
    lines = (bundled("conf") / f"{file}.yaml").read_text(encoding="utf-8").splitlines()
    return [f"  {setting:{_SETTING_WIDTH}} {note}".rstrip() for setting, note in _settings(lines, prefix)]


def _settings(lines: list[str], prefix: str) -> Iterator[tuple[str, str]]:
    """Each setting as it is typed, with its note."""
    section = ""
    for line in lines:
        if group := _GROUP.fullmatch(line):
            yield f"{group[1]}={group[2]}", f"one of {', '.join(choices(group[1]))}"
        option = _OPTION.fullmatch(line)
        if not option or option[2] in ("defaults", "name"):
            continue
        indent, key, value, note = option.groups("")
        value = value.replace(" ", "")
        if not indent:
            section = "" if value else f"{key}."
        if value:
            yield f"{prefix}{section}{key}={value}", note
