"""Hard cases for the decision on units, cut from real and simulated absorbance spectra."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

import dsae
from benchmarks.common import CELL_FILES, DATA
from dsae.simulate import Simulator

Source = tuple[np.ndarray, np.ndarray]  # the axis, and (spectra, channels)

_COUNTS = (1, 1, 3, 30)
_RANGES = ((400, 4000), (400, 4000), (400, 4000), (900, 1800), (900, 1800), (1480, 1780), (900, 1400), (2600, 3700))
_STRIDES = (1, 1, 2, 4)
_WIDEST_STEP = 16  # cm⁻¹
_FEWEST_CHANNELS = 16
_HEIGHTS = (0.02, 3.0)  # of the largest absorbance
_OFFSETS = (-0.1, 1.0)
_LOWEST = -0.4  # about the lowest absorbance of the measured cells
_NOISES = (1e-4, 1e-2)  # of transmittance
_LEAST_LIGHT = 1e-4  # where instruments clip before the logarithm


@dataclass(frozen=True)
class Case:
    source: str
    axis: np.ndarray
    absorbance: np.ndarray
    transmittance: np.ndarray


def tuning_sources() -> dict[str, Source]:
    """The rules were made with these in view."""
    return {
        "HaCaT": _cells("HaCaT"),
        "lung": _file("measured/lung-cells.mat"),
        "pc12": _file("measured/pc12-map.npz"),
        "fungi": _file("measured/fungi-fpa.npz"),
        "spheres": _file("truth/cells.npz"),
        "beads": _file("truth/beads.npz"),
        "images": _images(slice(0, None, 2)),
        "films": _file("truth/transflection.npz"),
        "matrigel": _file("references/matrigel.mat"),
        "lignin": _file("references/lignin.mat"),
        "betaine": _file("atmosphere/betaine.15.dpt"),
        "polystyrene": _file("formats/jcamp/jtpolys.jdx"),
        "polyethylene": _file("formats/ftir_ldpe_soil.asp"),
        "PerkinElmer": _file("formats/perkinelmer/4x4_pixel_PE_image.fsm"),
        "simulator": _simulated(seed=1),
    }


def held_out_sources() -> dict[str, Source]:
    return {
        "HeLa": _cells("HeLa"),
        "pollen": _file("measured/pollen.npz"),
        "particles": _file("truth/particles.npz"),
        "apertures": _file("truth/apertures.npz"),
        "images": _images(slice(1, None, 2)),
        "Bassan": _file("truth/bassan-2010.mat", variable="Sc_Spectra"),
        "bacteria": _file("truth/bulk.npz"),
        "casein": _file("references/casein.mat"),
        "collagen": _file("formats/collagen.csv"),
        "Bruker": _file("formats/jcamp/BRUKER2.JCM"),
        "JCAMP": _file("formats/jcamp/SPECFILE.DX"),
        "OMNIC": _file("formats/wodger.spg"),
        "SPC": _file("formats/spc/4d_map.spc"),
        "simulator": _simulated(seed=2),
    }


def hard_cases(sources: dict[str, Source], each: int, seed: int) -> Iterator[Case]:
    """So many from each source. Half are rescaled, a third lie on an offset, and half get more noise."""
    rng = np.random.default_rng(seed)
    for name, source in sources.items():
        for _ in range(each):
            axis, rows = _cut(*source, rng)
            if rng.random() < 1 / 2:
                rows = rows * _log_uniform(_HEIGHTS, rng) / abs(rows).max()
            if rng.random() < 1 / 3:
                rows = rows + rng.uniform(*_OFFSETS)
            light = 10 ** -(rows + max(0, _LOWEST - rows.min()))
            if rng.random() < 1 / 2:
                light = light + rng.normal(0, _log_uniform(_NOISES, rng), rows.shape)
            yield Case(name, axis, -np.log10(np.maximum(light, _LEAST_LIGHT)), light)


def _cut(axis: np.ndarray, rows: np.ndarray, rng: np.random.Generator) -> Source:
    """A few of the spectra, on a part of the axis that they cover."""
    while True:
        low, high = rng.choice(_RANGES)
        channels = np.flatnonzero((axis >= low) & (axis <= high))[:: rng.choice(_STRIDES)]
        if len(channels) >= _FEWEST_CHANNELS and np.diff(axis[channels]).mean() <= _WIDEST_STEP:
            chosen = rng.permutation(len(rows))[: rng.choice(_COUNTS)]
            return axis[channels], rows[chosen][:, channels]


def _log_uniform(bounds: tuple[float, float], rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(*np.log(bounds))))


def _file(name: str, **options: str) -> Source:
    image = dsae.read(DATA / name, **options).sortby("wavenumber").dropna("wavenumber")
    return image["wavenumber"].values, image.values.reshape(-1, image.shape[-1]).astype(float)


def _cells(line: str) -> Source:
    files = [_file(str(file)) for file in CELL_FILES if file.name.startswith(line)]
    return files[0][0], np.vstack([rows for _, rows in files])


def _images(which: slice) -> Source:
    """Their pixels, the empty ones included."""
    known = np.load(DATA / "truth/images.npz")
    return known["wavenumbers"], known["spectra"][which].reshape(-1, len(known["wavenumbers"])).astype(float)


def _simulated(seed: int) -> Source:
    axis = np.arange(900.0, 3900.0, 4.0)
    return axis, Simulator(axis, seed=seed).pairs(500).raw.astype(float)
