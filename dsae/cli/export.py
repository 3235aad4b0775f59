"""Writing a model for use outside Python."""

import warnings

from dsae.cli.settings import ExportSettings
from dsae.io.paths import output_path
from dsae.model.pretrained import find_model
from dsae.spectra.errors import InputWarning, Say, silent


def export_model(settings: ExportSettings, say: Say = silent) -> None:
    """Write a model as an ONNX graph."""
    settings = ExportSettings.for_run(settings)
    output, model = output_path(settings, ".onnx"), find_model(settings.model)
    from dsae.model.networks.export import export_onnx

    export_onnx(model, output, settings.overwrite)
    say(f"Wrote {output}. It takes spectra on the {len(model.axis)} wavenumbers listed in its metadata.")
    if model.preprocess:
        message = "the model's preprocessing steps are listed in the metadata but are not part of the graph"
        warnings.warn(message, InputWarning, stacklevel=2)
