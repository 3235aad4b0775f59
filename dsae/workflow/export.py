"""Writing a model for use outside Python."""

import warnings

from dsae.errors import InputWarning
from dsae.networks.pretrained import find_model
from dsae.settings.commands import ExportSettings
from dsae.workflow.messages import Say, silent
from dsae.workflow.paths.outputs import output_path


def export_model(settings: ExportSettings, say: Say = silent) -> None:
    """Write a model as an ONNX graph."""
    settings = ExportSettings.for_run(settings)
    output, model = output_path(settings, ".onnx"), find_model(settings.model)
    from dsae.inference.export import export_onnx

    export_onnx(model, output, settings.overwrite)
    say(f"Wrote {output}. It takes spectra on the {len(model.axis)} wavenumbers listed in its metadata.")
    if model.preprocess:
        message = "the model's preprocessing steps are listed in the metadata but are not part of the graph"
        warnings.warn(message, InputWarning, stacklevel=2)
