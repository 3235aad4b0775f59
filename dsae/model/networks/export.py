"""A model as an ONNX graph, for use outside Python."""

import json
import logging

import torch
from torch import Tensor, nn

from dsae.io.files import PathLike, atomic
from dsae.model.layout import OTHER_SLIDE, OUTPUT_FLOOR, core_channels
from dsae.model.model_file import Model
from dsae.model.networks.build import frozen_network
from dsae.spectra.errors import require
from dsae.spectra.threads import ignoring


class _Normalised(nn.Module):
    def __init__(self, model: Model) -> None:
        super().__init__()
        self.network, self.rms = frozen_network(model), model.normalisation.get("rms")
        self.error_floor = model.error_floor
        self.normalises_itself = model.any_window
        self.core = slice(*core_channels(model.axis))

    def forward(self, spectra: Tensor, seen: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        corrected, heads, latent = self.network(spectra, seen)
        if not self.rms:
            return corrected, heads, latent
        if not self.normalises_itself:
            corrected = corrected / (corrected[:, self.core].square().mean(1, keepdim=True) + OUTPUT_FLOOR).sqrt()
        # Every model's graph has the same four heads, and claims the error that `trust` does.
        log_scale, log_error, background, foreign = heads[:, :OTHER_SLIDE].unbind(1)
        if self.error_floor:
            log_error = ((2 * log_error).exp() + self.error_floor**2).log() / 2
        return corrected * self.rms, torch.stack([log_scale, log_error, background, foreign], 1), latent


def export_onnx(model: Model, path: PathLike, overwrite: bool = False) -> None:
    """Inputs `spectra` and `seen` are (batch, channels) on the model's axis, which the graph's metadata holds."""
    require("onnxscript", "export")
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    example, batch = torch.rand(3, len(model.axis)), {0: torch.export.Dim("batch")}
    with atomic(path, overwrite) as temporary, ignoring():
        program = torch.onnx.export(
            _Normalised(model).eval(),
            (example, torch.ones_like(example)),
            input_names=["spectra", "seen"],
            output_names=["corrected", "heads", "latent"],
            dynamic_shapes=(batch, batch),
            verbose=False,
        )
        assert program is not None
        for node in program.model.graph:
            # Stack traces, with the paths of the machine that exported.
            node.metadata_props.clear()
        notes = {
            "wavenumbers": model.axis.tolist(),
            "normalisation": model.normalisation,
            "preprocess": model.preprocess,
        }
        program.model.metadata_props.update({name: json.dumps(value) for name, value in notes.items()})
        program.model.metadata_props["checksum"] = model.checksum()
        temporary.write_bytes(program.model_proto.SerializeToString())
