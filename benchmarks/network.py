"""The general model through each way of running it, and its noise."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import dsae
from benchmarks.common import DATA, ROOT, Figures, image_of, timed
from benchmarks.release import python_with, released
from dsae.analysis import neighbour_noise
from dsae.model.networks.build import frozen_network, new_network
from dsae.model.networks.export import export_onnx
from dsae.preprocess import Denoise
from dsae.simulate import phantom
from dsae.spectra.axis import Resampler

_SCORER_RUNS = 5
_TIME_IMAGE = """
import sys, timeit, warnings
import numpy as np
import dsae
warnings.simplefilter("ignore")
model, image = dsae.DSAE.pretrained(), dict(np.load("image.npz"))
options = {"reference": sys.argv[1]} if sys.argv[1:] else {}
run = lambda: model.transform(image["spectra"], image["wavenumbers"], **options)
print(min(timeit.repeat(run, number=1, repeat=6)))
"""


def backends() -> Figures:
    """All but the kernel are given spectra already on the model's grid, which favours them."""
    import onnxruntime
    import torch
    from onnxruntime.quantization import quantize_dynamic

    axis, spectra = image_of(128 * 128)
    auto, exact = dsae.DSAE.pretrained(), dsae.DSAE.pretrained(precision="float32")
    model, network = exact.model_, frozen_network(exact.model_)
    on_grid = Resampler.between(axis, model.axis)(spectra)

    def in_torch(bfloat16: bool) -> np.ndarray:
        with torch.inference_mode(), torch.autocast("cpu", enabled=bfloat16):
            return torch.cat([network(x, torch.ones_like(x))[0] for x in torch.from_numpy(on_grid).split(256)]).numpy()

    def in_onnx(path: Path) -> Callable[[], np.ndarray]:
        session, parts = onnxruntime.InferenceSession(path), np.split(on_grid, 64)
        return lambda: np.vstack([session.run(None, {"spectra": x, "seen": np.ones_like(x)})[0] for x in parts])

    def compare(name: str, run: Callable[[], np.ndarray], standard: np.ndarray) -> Figures:
        seconds, result = timed(run, 6)
        moved = np.subtract(*(x / np.linalg.norm(x, axis=1, keepdims=True).clip(1e-9) for x in (result, standard)))
        yield f"{name}, ms per 1000", 1e6 * seconds / len(spectra)
        yield f"{name}, % change at the 99th percentile", 100 * np.quantile(np.linalg.norm(moved, axis=1), 0.99)

    for name, corrector in (("kernel", auto), ("kernel in float32", exact)):
        yield from compare(name, lambda c=corrector: c.transform(spectra, axis), exact.transform(spectra, axis))
    standard = in_torch(False)
    yield from compare("torch", lambda: in_torch(False), standard)
    yield from compare("torch in bfloat16", lambda: in_torch(True), standard)
    with tempfile.TemporaryDirectory() as folder:
        export_onnx(model, plain := Path(folder, "plain.onnx"))
        quantize_dynamic(plain, small := Path(folder, "int8.onnx"), op_types_to_quantize=["MatMul", "Gemm"])
        yield from compare("ONNX Runtime", in_onnx(plain), standard)
        yield from compare("ONNX Runtime in int8", in_onnx(small), standard)

    paper, batch = new_network({"name": "paper", "as_published": True}, np.arange(1408)).eval(), torch.rand(16, 1408)
    with torch.inference_mode():
        yield (
            "published network in torch, ms per 1000",
            1e6 * timed(lambda: [paper(batch, batch) for _ in range(16)], 3)[0] / 256,
        )


def speed() -> Figures:
    """By the scorer, in turns with release 1.2.0; then against a copy in memory, and on ten times the input."""
    with tempfile.TemporaryDirectory() as folder, released("1.2.0") as release:

        def scored(source: Path) -> list[float]:
            lines = python_with(source, str(DATA.parent / "score.py"), "speed", folder=folder, cache=folder)
            figures = dict(line.split(": ") for line in lines.splitlines())
            return [float(figures[name]) for name in ("speed.ms_per_1000", "speed.ratio")]

        runs = np.array([[scored(ROOT), scored(release)] for _ in range(_SCORER_RUNS)])
    for label, (times, ratios) in zip(("now", "the release"), runs.transpose(1, 2, 0), strict=True):
        yield f"{label}, median ms per 1000", np.median(times)
        yield f"{label}, lowest ratio to the published network", ratios.min()
        yield f"{label}, highest ratio to the published network", ratios.max()
    yield "time over the release's, median of the turns", np.median(runs[:, 0, 0] / runs[:, 1, 0])

    model = dsae.DSAE.pretrained()
    axis, spectra = image_of(128 * 128)
    seconds = timed(lambda: model.transform(spectra, axis), 7)[0]
    yield "time over that of a copy", seconds / timed(spectra.copy, 7)[0]
    tenfold = np.tile(spectra, (10, 1))
    yield "time for ten times the input, over that", timed(lambda: model.transform(tenfold, axis), 3)[0] / seconds


def second_pass() -> Figures:
    """With `reference="auto"`, in turns with release 1.2.0, on an image full of spectra and on one of cells."""
    axis, spectra = image_of(128 * 128)
    cells = phantom(axis, (128, 128))
    yield "share of background among the cells", np.mean(cells.region == 0)
    with tempfile.TemporaryDirectory() as folder, released("1.2.0") as release:

        def seconds(source: Path, *reference: str) -> float:
            return float(python_with(source, "-c", _TIME_IMAGE, *reference, folder=folder, cache=folder))

        for label, image in (("full", spectra), ("cells", cells.spectra)):
            np.savez(Path(folder, "image.npz"), spectra=image, wavenumbers=axis)
            ours, theirs = np.transpose([[seconds(ROOT, "auto"), seconds(release)] for _ in range(_SCORER_RUNS)])
            yield f"{label}, median ms per 1000", 1e6 * np.median(ours) / len(spectra)
            yield f"{label}, time over the release's, median of the turns", np.median(ours / theirs)
    model = dsae.DSAE.pretrained()
    references = model.transform(spectra, axis, details=True, reference="auto")[1].references
    first, both, pooling = (
        timed(partial(model.transform, spectra, axis, reference=each), 9)[0] for each in (None, references, "auto")
    )
    yield "with given references, time over the first pass's", both / first
    yield "seconds to make the references", pooling - both


def noise() -> Figures:
    axis = np.arange(1000.0, 3850.0, 2.0)
    image = phantom(axis, noise=0.005)
    inside, teacher = image.region > 0, np.zeros_like(image.spectra)
    teacher[inside] = dsae.MeEMSC("protein", axis, weights=dsae.tanh_weights(axis)).transform(image.spectra[inside])
    ours = dsae.DSAE.pretrained().transform(image.spectra, axis)
    ours *= np.median(np.linalg.norm(teacher[inside], axis=1) / np.linalg.norm(ours[inside], axis=1))
    yield "network", neighbour_noise(ours, inside)
    yield "network and denoise", neighbour_noise(Denoise(axis).fit_transform(ours), inside)
    yield "ME-EMSC", neighbour_noise(teacher, inside)
