"""The help lists the keys that the same command line would take."""

import re

import pytest

from dsae.cli.commands import COMMANDS
from dsae.cli.compose import compose
from dsae.io.conf import choices, config_groups, flatten

LINES = [
    *([command] for command in COMMANDS),
    *(
        [command, f"{group}={name}"]
        for command in COMMANDS
        for group in config_groups(command)
        for name in choices(group)
    ),
    ["train", "data=measured", "method=ME-EMSC", "model=paper"],
    ["train", "model=paper", "experiment=general"],
]


@pytest.mark.parametrize("line", LINES, ids=" ".join)
def test_help_lists_exactly_the_keys_in_use(cli, line):
    command, *arguments = line
    shown = dict(re.findall(r"^  ([\w.]+)=(\S+)", cli(*line, "--help").out, re.MULTILINE))
    settings = dict(flatten(compose(command, arguments)))
    keys = {key for key, value in settings.items() if not isinstance(value, dict) and not key.endswith(".name")}
    keys = {re.sub(r"^(bands\.\w+)\..*", r"\1", key) for key in keys}  # a band is one line of the help
    assert shown.keys() - config_groups(command).keys() == keys
    for group in config_groups(command):
        assert shown[group] == settings.get(f"{group}.name", shown[group])
