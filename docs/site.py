"""Hooks for MkDocs: the pages that lie outside docs/, and the lists that are made from the source."""

import ast
import html
import importlib
import inspect
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

from dsae.cli.commands import COMMANDS
from dsae.io.conf import EXPERIMENT, choices, config_groups, read_heading, read_help

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
# The place in the site of each page that lies outside docs/.
OUTSIDE = {
    ROOT / "CHANGELOG.md": "reference/changelog.md",
    ROOT / "CONTRIBUTING.md": "background/contributing.md",
    ROOT / "checkpoints/general.md": "background/general.md",
    ROOT / "checkpoints/transflection.md": "background/transflection.md",
}
_MODULES = ("dsae", "dsae.preprocess", "dsae.analysis", "dsae.plot", "dsae.simulate")
_MESSAGE_TOPICS = {
    "Reading and writing files": ("io",),
    "Correcting": ("prediction", "model", "classical", "preprocess", "spectra", "physics"),
    "Analysing and plotting": ("analysis", "plot"),
    "Training and simulating": ("training", "simulate"),
    "The command line, the app and Quasar": ("cli", "app", "quasar"),
}
_LINK = re.compile(r"(?<=\]\()(?!http)[^)#]+")
_GAP = "…"
_FEWEST_WORDS = 4  # a shorter message only passes on another one


def on_files(files: Files, config: Any) -> Files:
    for path, place in OUTSIDE.items():
        files.append(File.generated(config, place, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Links are written for the repository, and some lead to pages that the site has elsewhere."""

    def in_site(link: re.Match[str]) -> str:
        target = (Path(page.file.abs_src_path).parent / link[0]).resolve()
        place = DOCS / OUTSIDE[target] if target in OUTSIDE else target
        return Path(os.path.relpath(place, (DOCS / page.file.src_uri).parent)).as_posix()

    markdown = _LINK.sub(in_site, markdown)
    for name, lines in {"commands": command_lines, "api": api_lines, "messages": message_lines}.items():
        if f"<!-- {name} -->" in markdown:
            markdown = markdown.replace(f"<!-- {name} -->", "\n".join(lines()))
    return markdown


def command_lines() -> Iterator[str]:
    groups: dict[str, None] = {}
    for name in COMMANDS:
        summary, *examples = read_heading(name)
        own = [group for group in config_groups(name) if group != EXPERIMENT]
        groups |= dict.fromkeys(own)
        yield from (f"## {name}", "", f"{summary}.", "", "```console", *map(str.strip, examples), "```", "")
        chosen = {group: (config_groups(name)[group] or "", f"one of {', '.join(choices(group))}") for group in own}
        yield from _settings_table(chosen | read_help(name))
    for group in groups:
        yield from (f"## The choices of {group}", "")
        for choice in choices(group):
            if options := {f"{group}.{key}": option for key, option in read_help(f"{group}/{choice}").items()}:
                yield from (f"### {group}={choice}", "", *_settings_table(options))


def _settings_table(options: dict[str, tuple[str, str]]) -> Iterator[str]:
    yield from ("| Setting | Default | Meaning |", "|---|---|---|")
    yield from (f"| `{key}` | `{value}` | {_as_text(note)} |" for key, (value, note) in options.items())
    yield ""


def api_lines() -> Iterator[str]:
    """Each public name is shown under that name, and is found by the place that defines it."""
    for name in _MODULES:
        module = importlib.import_module(name)
        yield from (f"## {name}", "")
        for public in module.__all__:
            if inspect.isclass(value := getattr(module, public)) or inspect.isfunction(value):
                yield from (f"::: {_defined_in(value)}.{public}", "    options:", f"      heading: {name}.{public}")
                yield from (f"      toc_label: {public}", "      show_root_full_path: false", "")


def _defined_in(value: Any) -> str:
    """A class may claim a public module, for the sake of its pickles. Its methods do not."""
    methods = (each for each in vars(value).values() if inspect.isfunction(each)) if inspect.isclass(value) else ()
    return next((each.__module__ for each in methods if each.__module__.startswith("dsae.")), value.__module__)


def message_lines() -> Iterator[str]:
    for topic, packages in _MESSAGE_TOPICS.items():
        paths = (path for package in packages for path in ROOT.glob(f"dsae/{package}/**/*.py"))
        texts = {text for path in paths for text in messages_in(path)}
        yield from (f"### {topic}", "")
        yield from (f"- {_as_text(text)}" for text in sorted(texts, key=lambda text: text.lstrip(f"{_GAP}: ").lower()))
        yield ""


def messages_in(path: Path) -> Iterator[str]:
    """The texts that are raised as errors or given as warnings, also by way of a variable named `message`."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        is_call = isinstance(node, ast.Call) and node.args and ast.unparse(node.func) in ("InputError", "warnings.warn")
        is_named = isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "message"
        if is_call or is_named:
            text = _wording(node.args[0] if is_call else node.value)
            if len(text.replace(_GAP, "").split()) >= _FEWEST_WORDS:
                yield text


def _wording(node: ast.AST) -> str:
    if isinstance(node, ast.Constant):
        return str(node.value)
    if isinstance(node, ast.JoinedStr):
        return "".join(map(_wording, node.values))
    if isinstance(node, ast.FormattedValue):
        return _wording(node.value)
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "setting":
        key, *value = map(_wording, node.args)
        return f"{key}={''.join(value)}"
    return _GAP


def _as_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]|])", r"\\\1", html.escape(text, quote=False))
