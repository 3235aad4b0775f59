"""The settings of the config groups `method` and `model`, which are passed on whole to a corrector or a network."""

from types import SimpleNamespace

from dsae.settings.keys import SpectraPaths
from dsae.settings.section import Section


class MethodSettings(SimpleNamespace, Section):
    """The keys of every method. One method has those of its file in `conf/method/`, in that order."""

    name: str
    weights: list[float] | None
    weights_width: float
    n_components: int | None
    n0s: list[float] | None
    radiuses: list[float] | None
    h: float
    max_iter: int
    stop_criterion: str
    tol: float
    patience: int
    dtype: str
    linear: bool
    n_clusters: int
    curves: str
    stabilize: bool
    auto_stop: bool
    pixel_reference: bool
    mixing: bool
    mixing_power: float
    seed: int
    poly_order: int | None
    fringe_wn_location: list[float]
    n_freq: int
    double_freq: bool
    interferents: SpectraPaths
    analytes: SpectraPaths


class NetworkSettings(SimpleNamespace, Section):
    """The keys of every architecture. One has those of its file in `conf/model/`."""

    name: str
    width: int
    depth: int
    hidden: int
    local: int
    middle: int
    second_pass: bool
    filters: list[int]
    kernel_sizes: list[int]
    strides: list[int]
