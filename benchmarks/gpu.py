"""A GPU beside the processor of the same machine. It needs no data."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import dsae
from benchmarks.common import Figures, command, timed
from dsae.analysis import shape_error
from dsae.simulate import Simulator, phantom

_AXIS = np.linspace(1000, 3830, 1469)
_SHAPES = "data.shapes=[sphere,flattened,layered,edge,clear]"  # which need no wave optics
_ENGINES = {
    "kernel": {},
    "torch on the processor": {"device": "cpu", "engine": "torch"},
    "cuda": {"device": "cuda"},
}


def prediction() -> Figures:
    """Both passes on 128 x 128 spectra. The difference is from the kernel in float32."""
    spectra = phantom(_AXIS, (128, 128)).spectra
    standard, details = dsae.DSAE.pretrained(precision="float32").transform(
        spectra, _AXIS, details=True, reference="auto"
    )
    for name, options in _ENGINES.items():
        model = dsae.DSAE.pretrained(**options)
        run = partial(model.transform, spectra, _AXIS, details=True, reference=details.references)
        seconds, (corrected, found) = timed(run, 4)
        difference = np.linalg.norm(corrected - standard, axis=-1) / np.linalg.norm(standard, axis=-1)
        yield f"{name}, ms per 1000", 1e6 * seconds / found.status.size
        yield f"{name}, largest relative difference", np.nanmax(difference)
        yield f"{name}, pixels with another status", np.sum(found.status != details.status)


def training() -> Figures:
    """Three epochs of `train.py` from random weights, from start to exit. A first run fills the caches."""
    pairs = Simulator(_AXIS, 1).pairs(1000)
    with tempfile.TemporaryDirectory() as folder:
        _train("optics", "cuda", 1, folder)
        for network, steps in (("optics", 100), ("paper", 20)):
            for device in ("cuda", "cpu"):
                yield f"{network} on {device}, seconds", timed(partial(_train, network, device, steps, folder))[0]
                corrected = dsae.DSAE.load(Path(folder, "m.safetensors"), device=device).transform(pairs.raw, _AXIS)
                yield f"{network} on {device}, median shape error", np.nanmedian(shape_error(corrected, pairs.pure))


def _train(network: str, device: str, steps: int, folder: str) -> None:
    trainer = [f"trainer.accelerator={device}", f"trainer.steps_per_epoch={steps}", "trainer.max_epochs=3"]
    command("train", "output=m.safetensors", "overwrite=true", f"model={network}", _SHAPES, *trainer, folder=folder)
