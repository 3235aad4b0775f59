"""The help texts, made from the comments in `conf/`."""

from collections.abc import Sequence

from dsae.cli.commands import COMMANDS
from dsae.io.conf import EXPERIMENT, choices, config_groups, read_heading, read_help
from dsae.model.names import PRETRAINED

_FLAGS = """Hydra's flags:
  -m, --multirun                     a run for each value, as in -m seed=0,1 with ${seed} in the output
  -c, --cfg job                      print the settings and stop; with --resolve, and --package KEY for a part
  -cd, --config-dir FOLDER           where your own files are, with their groups and experiments (or --config-path)
  -cn, --config-name NAME            start from NAME.yaml in that folder"""
_SETTING_WIDTH = 34


def overview() -> str:
    commands = "\n".join(f"  {name:10}{read_heading(name)[0]}" for name in COMMANDS)
    return (
        "dsae removes Mie scattering from infrared spectra of cells and tissue.\n\n"
        f"Usage: dsae COMMAND key=value ...\n\n{commands}\n\nExamples:\n"
        "  dsae simulate generator=phantom output=cells.npz\n"
        "  dsae predict input=cells.npz output=clean.npz report=clean.html\n"
        "  dsae predict --help"
    )


def command_help(name: str, arguments: Sequence[str] = ()) -> str:
    """Return a command's help. For each config group it lists the keys of the choice that `arguments` make."""
    summary, *examples = read_heading(name)
    groups = _chosen(name, arguments)
    options = {group: (choice or "null", f"one of {', '.join(choices(group))}") for group, choice in groups.items()}
    options |= read_help(name)
    for group, choice in groups.items():
        if group != EXPERIMENT and choice in choices(group):
            options |= {f"{group}.{key}": option for key, option in read_help(f"{group}/{choice}").items()}
    shown = "\n".join(examples)
    lines = (f"  {f'{key}={value}':{_SETTING_WIDTH}} {note}".rstrip() for key, (value, note) in options.items())
    listed = "\n".join(lines)
    if "pretrained model" in listed:
        models = (f"  {model:{_SETTING_WIDTH}} {purpose}" for model, purpose in PRETRAINED.items())
        listed += "\n\nPretrained models:\n" + "\n".join(models)
    if groups:
        group = min(groups)
        listed += f"\n\nTo see the keys of another choice, name it: dsae {name} {group}={choices(group)[0]} --help"
    return f"{summary}.\n\nExamples:\n{shown}\n\nOptions, with their defaults:\n{listed}\n\n{_FLAGS}"


def _chosen(command: str, arguments: Sequence[str]) -> dict[str, str | None]:
    """Return the choice for each group: the typed one, or else the experiment's, or else the default."""
    groups = config_groups(command)
    pairs = (argument.lstrip("+").partition("=") for argument in arguments)
    typed = {key: _as_named(key, value) for key, _, value in pairs if key in groups}
    if typed.get(EXPERIMENT) in choices(EXPERIMENT):
        groups |= config_groups(f"{EXPERIMENT}/{typed[EXPERIMENT]}")
    return groups | typed


def _as_named(group: str, typed: str) -> str:
    """Return the choice as its file is named, so that ME-EMSC finds me_emsc."""
    plain = typed.replace("-", "_").lower()
    return plain if plain in choices(group) else typed
