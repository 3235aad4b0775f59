"""Loading a pretrained model: from the package, or for the paper's, by download from its authors."""

import hashlib
import re
from pathlib import Path

import numpy as np

from dsae.io.files import PathLike, bundled, cache_folder
from dsae.migrations import RETIRED_MODELS
from dsae.model.layout import TRAINABLE
from dsae.model.model_file import Model
from dsae.model.names import PRETRAINED, SHIPPED
from dsae.spectra.axis import Array
from dsae.spectra.errors import InputError

FUNGI_URL = "https://github.com/eirikama/DSAE/raw/67a099f0eca2d027f9cca1370dec0c35a9bba84d/"
FUNGI_FILES = {
    "weights/DSAE_weights.hdf5": "5a54f57bec60a2ea0e000004eed138069c3d9e14cc26b89ec0cd99d1502830fc",
    "wns.npz": "73dcdcdf208aa64daeb88aeb494699fb5cdb3bcf15e01bc999de48580d5c7b6e",
}
FUNGI_CREDIT = "Magnussen et al. 2020, J. Biophotonics 13, e202000204; github.com/eirikama/DSAE, CC BY 4.0"


def pretrained_model(name: str, folder: PathLike | None = None) -> Model:
    if name in RETIRED_MODELS:
        raise InputError(RETIRED_MODELS[name])
    if name not in PRETRAINED:
        raise InputError(f"there is no pretrained model {name!r}: choose from {', '.join(PRETRAINED)}, or load a file")
    if name in SHIPPED:
        return Model.load(bundled("checkpoints") / f"{name}.safetensors")
    weights, axis = (_fetch(file) if folder is None else _find(file, Path(folder)) for file in FUNGI_FILES)
    grid = np.load(axis)["wn"].ravel()
    architecture = {"name": "paper", "as_published": True}
    return Model(
        architecture, grid, (grid[0], grid[-1]), {}, _keras_weights(weights), training={"credit": FUNGI_CREDIT}
    )


def find_model(name_or_path: PathLike) -> Model:
    """A pretrained model's name, a model file, or a folder with the paper's two files."""
    if name_or_path in PRETRAINED:
        return pretrained_model(str(name_or_path))
    return pretrained_model("fungi", name_or_path) if Path(name_or_path).is_dir() else Model.load(name_or_path)


def model_to_fine_tune(init: Model | PathLike) -> Model:
    """The model that `init` stands for, if it can be trained further. "auto" is the general one."""
    model = init if isinstance(init, Model) else find_model("general" if init == "auto" else init)
    if (name := model.architecture["name"]) not in TRAINABLE:
        raise InputError(f"a {name} network still runs, but cannot be trained: use init=general or init=transflection")
    if not model.normalisation:
        raise InputError("the fungi model has no trust heads and cannot be fine-tuned: use init=general or model=paper")
    return model


def _find(file: str, folder: Path) -> Path:
    for path in (folder / Path(file).name, folder / file):
        if path.is_file():
            if hashlib.sha256(path.read_bytes()).hexdigest() != FUNGI_FILES[file]:
                raise InputError(f"{path} is not the published file: download it again from {FUNGI_URL}{file}")
            return path
    raise InputError(
        f"{folder} is a folder: give a .safetensors file or, for the fungi model, add {FUNGI_URL}{file} to it"
    )


def _fetch(file: str) -> Path:
    import pooch

    urls = {Path(name).name: FUNGI_URL + name for name in FUNGI_FILES}
    registry = {Path(name).name: digest for name, digest in FUNGI_FILES.items()}
    store = pooch.create(cache_folder(), FUNGI_URL, registry=registry, urls=urls)
    try:
        return Path(store.fetch(Path(file).name))
    except (OSError, ValueError) as error:
        raise InputError(
            f"the fungi model could not be downloaded ({type(error).__name__}): "
            f"fetch {' and '.join(urls.values())}, and put both in {store.abspath}"
        ) from error


def _keras_weights(path: Path) -> dict[str, Array]:
    """The Keras layers in their order, under the names that `Paper` gives them."""
    import h5py

    norm_names = {"gamma": "weight", "beta": "bias", "moving_mean": "running_mean", "moving_variance": "running_var"}
    layers = iter([*(f"encoder.{i}." for i in range(5)), *(f"decoder.{i}." for i in range(6)), ""])
    tensors, layer = {}, ""
    with h5py.File(path) as file:
        root = file.get("model_weights", file)
        for group in (root[name] for name in root.attrs["layer_names"]):
            for name in (np.asarray(n, str).item() for n in group.attrs["weight_names"]):
                kind, values = re.split("[/:]", name)[-2], group[name][()]
                if kind == "kernel":
                    layer = next(layers)
                    # Transposed layers were stored as two-dimensional ones with a dimension of length 1.
                    values = np.ascontiguousarray(values.reshape(-1, *values.shape[-2:]).T)
                if kind in norm_names:
                    tensors[f"{layer}norm.{norm_names[kind]}"] = values
                    tensors[f"{layer}norm.num_batches_tracked"] = np.array(0)
                else:
                    tensors[(f"{layer}conv." if layer else "output.") + kind.replace("kernel", "weight")] = values
    return tensors
