"""The `dsae` command: help, dispatch, and turning errors into one line each.

The usual `predict` line is read without Hydra, which takes a third of a second to import.
"""

import io
import os
import re
import signal
import sys
import warnings
from collections.abc import Sequence
from importlib.util import find_spec

from dsae.cli.commands import COMMANDS, complain, show_warning, without_collecting
from dsae.cli.help import command_help, overview
from dsae.io.interrupts import Terminated, terminating_like_ctrl_c
from dsae.io.settings import Form
from dsae.prediction.settings import PredictSettings
from dsae.spectra.errors import InputError, InputWarning
from dsae.version import __version__

# Nothing that Hydra or a path's quoting gives a meaning to.
_PATH = re.compile(r"[\w./\\:~*-]*[\w/]")

# After a product, OpenBLAS's threads spin for 2 to this power cycles. The default keeps cores from the network.
_SHORT_WAIT = "20"

_HELP = ("-h", "--help", "help")
# Exit codes.
_FAILED = 1
_MISUSED = 2
_SIGNALLED = 128  # plus the signal's number


def settings_without_hydra(command: str, arguments: Sequence[str]) -> PredictSettings | None:
    """Return the settings of a `predict` line that has only plain paths and switches, and None for any other line."""
    values = {}
    for argument in arguments:
        name, _, text = argument.partition("=")
        key = PredictSettings.key(name)
        is_path = key.form in (Form.PATH, Form.PATHS) and text != "null" and _PATH.fullmatch(text)
        is_switch = key.kind is bool and text in ("true", "false")
        if "." in name or not (is_path or is_switch):
            return None
        values[name] = text == "true" if is_switch else text
    return PredictSettings.from_values(values) if command == PredictSettings.conf else None


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit code."""
    name, *overrides = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    for stream in (sys.stdout, sys.stderr):
        # A Windows console or a pipe may lack a character of a file name or of the help.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    if name in (*_HELP, "--version"):
        print(__version__ if name == "--version" else overview())
        return 0
    if name not in COMMANDS:
        complain(f"there is no command {name!r}: choose from {', '.join(COMMANDS)}")
        return _MISUSED
    lacks_settings = not overrides and COMMANDS[name].needs_arguments
    if lacks_settings or any(argument in _HELP for argument in overrides):
        print(command_help(name, overrides))
        return 0 if overrides else _MISUSED
    if arguments is None and name == "train":
        _name_main_module()
    # NumPy reads this as it is imported.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", _SHORT_WAIT)

    try:
        with warnings.catch_warnings(), terminating_like_ctrl_c():
            warnings.simplefilter("default", InputWarning)
            warnings.showwarning = show_warning()
            if settings := settings_without_hydra(name, overrides):
                return COMMANDS[name].start(settings, overrides) or 0
            with without_collecting():
                from dsae.cli.launch import run_with_hydra
            return run_with_hydra(name, overrides)
    except (InputError, OSError) as error:
        complain(str(error))
        return _FAILED
    except MemoryError:
        complain("the memory ran out: convert the input to ENVI, HDF5 or Zarr and write .zarr, so that it is streamed")
        return _FAILED
    except KeyboardInterrupt as interrupt:
        complain("interrupted; no unfinished file was left")
        return _SIGNALLED + (interrupt.number if isinstance(interrupt, Terminated) else signal.SIGINT)


def _name_main_module() -> None:
    """Lightning starts its other processes by the name of the main module, which `dsae.exe` on Windows lacks."""
    main_module = sys.modules["__main__"]
    if getattr(main_module.__spec__, "name", None) != "dsae.__main__":
        main_module.__spec__ = find_spec("dsae.__main__")
        # Like `dsae.exe`, those processes must import nothing from the working folder.
        os.environ["PYTHONSAFEPATH"] = "1"
