"""The command line as the app starts it, whose messages name the app's controls."""

import sys

from dsae.app.wording import as_control
from dsae.cli.main import main
from dsae.spectra.errors import spell_settings_with

if __name__ == "__main__":
    spell_settings_with(as_control)
    sys.exit(main())
