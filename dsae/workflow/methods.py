"""The classical corrector that a `method` configuration describes."""

from typing import Any

import dsae
from dsae.classical.base import ReferenceCorrector
from dsae.classical.constituents import CONSTITUENTS
from dsae.classical.weights import tanh_weights
from dsae.preprocess.steps import as_spectra
from dsae.settings.methods import MethodSettings
from dsae.spectra.axis import Array

NO_METHOD = "none"
CLASSICAL = {
    "me_emsc": "MeEMSC",
    "rmies_emsc": "RMieSEMSC",
    "crmiesc": "CRMieSC",
    "emsc": "EMSC",
    "fringe_emsc": "FringeEMSC",
}


def classical(
    method: MethodSettings, reference: Any, axis: Array, verbose: bool = False, n_jobs: int | None = None
) -> ReferenceCorrector:
    """If `method` names files, it must have been through `read_method`."""
    arguments = {key: value for key, value in method.as_dict().items() if key not in ("name", "weights_width")}
    arguments |= {key: as_spectra(arguments[key]) or None for key in CONSTITUENTS if key in arguments}
    if arguments.get("weights") is not None:
        arguments["weights"] = tanh_weights(axis, arguments["weights"], method.weights_width)
    corrector = getattr(dsae, CLASSICAL[method.name])(reference, axis, **arguments)
    corrector.verbose, corrector.n_jobs = verbose, n_jobs
    return corrector
