"""`dsae app`"""

import os

from dsae.cli.console import say
from dsae.errors import require
from dsae.workflow.settings import Config


def run(config: Config) -> None:
    require("panel", "app")
    require("dsae.app.server", "app").serve(config, say)
    # Python would wait for the threads of previews, which can take minutes and have nothing to save.
    os._exit(0)
