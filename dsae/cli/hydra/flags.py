"""Hydra's flags, told apart from the overrides."""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn

from dsae.errors import InputError
from dsae.system.files import user_path


@dataclass
class Request:
    """What a command line asks for."""

    command: str
    overrides: list[str] = field(default_factory=list)
    folders: list[Path] = field(default_factory=list)  # the user's own, searched before `conf`
    config_file: Path | None = None
    multirun: bool = False
    prints: bool = False  # the settings are printed, and nothing runs
    resolve: bool = False
    package: str | None = None


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}: see {self.prog} --help")


def read_request(command: str, arguments: Sequence[str]) -> Request:
    flags, overrides = _parser(command).parse_known_args(arguments)
    for argument in overrides:
        has_value = "=" in argument or argument.startswith("~")
        if argument.startswith("-") or not has_value:
            raise InputError(f"{argument!r} is not an option: write key=value, and quote a glob or a path with spaces")
    if not flags.cfg and (flags.resolve or flags.package):
        raise InputError("--resolve and --package change what --cfg prints: add --cfg job")

    folders = [user_path(name) for name in (flags.config_path, *flags.config_dir) if name]
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder: give the one that holds your .yaml files")
    file = None
    if flags.config_path and (folders[0] / f"{command}.yaml").is_file():
        file = folders[0] / f"{command}.yaml"
    if flags.config_name:
        file = _find_file(flags.config_name, folders)
    return Request(command, overrides, folders, file, flags.multirun, bool(flags.cfg), flags.resolve, flags.package)


def _find_file(name: str, folders: list[Path]) -> Path:
    for folder in folders:
        for suffix in ("", ".yaml", ".yml"):
            path = folder / f"{name}{suffix}"
            if path.suffix in (".yaml", ".yml") and path.is_file():
                return path
    raise InputError(f"there is no configuration {name}: check its name, and give its folder with --config-dir")


def _parser(command: str) -> _Parser:
    parser = _Parser(f"dsae {command}", add_help=False, allow_abbrev=False)
    parser.add_argument("--multirun", "-m", action="store_true")
    parser.add_argument("--cfg", "-c", choices=["job"])
    parser.add_argument("--resolve", action="store_true")
    parser.add_argument("--package", "-p")
    parser.add_argument("--config-name", "-cn")
    parser.add_argument("--config-path", "-cp")
    parser.add_argument("--config-dir", "-cd", action="append", default=[])
    return parser
