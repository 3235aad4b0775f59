"""The `dsae` command: help, dispatch, and turning errors into one line each."""

import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from importlib.util import find_spec

from dsae.cli.commands import COMMANDS
from dsae.cli.console import complain, show_warning
from dsae.cli.fast_path import settings_without_hydra
from dsae.cli.help import command_help, overview
from dsae.cli.imports import without_collecting
from dsae.errors import InputError, InputWarning
from dsae.system.interrupts import Terminated, terminating_like_ctrl_c
from dsae.version import __version__

_HELP = ("-h", "--help", "help")
# Exit codes.
_FAILED = 1
_MISUSED = 2
_SIGNALLED = 128  # plus the signal's number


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

    try:
        with warnings.catch_warnings(), terminating_like_ctrl_c():
            warnings.simplefilter("default", InputWarning)
            warnings.showwarning = show_warning()
            if settings := settings_without_hydra(name, overrides):
                return COMMANDS[name].start(settings, overrides) or 0
            with without_collecting():
                from dsae.cli.hydra.run import run_with_hydra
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
