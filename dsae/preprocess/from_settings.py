"""Making the steps, the references and the classical corrector that a run's settings describe."""

import glob
from pkgutil import resolve_name
from typing import Any

import numpy as np
import xarray as xr

from dsae.classical.base import ReferenceCorrector
from dsae.classical.reference import AUTO, MEAN, on_own_axis, tanh_weights
from dsae.io.files import user_path
from dsae.io.paths import expand
from dsae.io.reading import read
from dsae.io.settings import MethodSettings
from dsae.physics.bands import reference_names
from dsae.preprocess.steps import as_spectra, parse_steps
from dsae.spectra.axis import Array, measured_range, within
from dsae.spectra.correction import CONSTITUENTS, SPECTRUM_ARGUMENTS, SPECTRUM_LISTS
from dsae.spectra.errors import InputError

NO_METHOD = "none"
# Each class is imported only when it is used, since the Mie methods load Numba and SciPy.
CLASSICAL = {
    "me_emsc": "dsae.classical.me_emsc.MeEMSC",
    "rmies_emsc": "dsae.classical.rmies_emsc.RMieSEMSC",
    "crmiesc": "dsae.classical.crmiesc.CRMieSC",
    "emsc": "dsae.classical.emsc.EMSC",
    "fringe_emsc": "dsae.classical.emsc.FringeEMSC",
}


def read_reference(name: Any) -> Any:
    """Return a file's axis and mean spectrum, scaled to a peak of 1. Auto, mean and built-in names stay names."""
    if not isinstance(name, str):
        raise InputError(
            "this method needs one reference: add reference=auto, mean, a file, or a built-in one such as protein"
        )
    if name in (AUTO, MEAN) and not user_path(name).is_file():
        return AUTO if name == AUTO else MEAN
    if not user_path(name).exists():
        if name in reference_names():
            return name
        raise InputError(
            f"the reference {name} is neither a file nor built in: those are {', '.join(reference_names())}"
        )
    return as_reference(read(name), name)


def as_reference(spectra: xr.DataArray, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The axis and the mean of some spectra, scaled to a peak of 1."""
    axis, values = on_own_axis(spectra)  # type: ignore[misc]
    measured = within(axis, measured_range(axis)) & np.isfinite(values)
    if not measured.any() or not values[measured].max() > 0:
        raise InputError(f"the reference {name} has no positive values: give an absorbance spectrum")
    return axis[measured], values[measured] / values[measured].max()


def read_steps(steps: Any) -> list[dict[str, Any]]:
    """Parsed steps, with the spectra that they name read in, so that they no longer depend on any file."""
    parsed = parse_steps(steps)
    for step in parsed:
        for key in (key for key in SPECTRUM_ARGUMENTS if isinstance(step.get(key), str | list)):
            if key in SPECTRUM_LISTS:
                step[key] = _read_constituents(step[key])
            else:
                step[key] = _as_data(read_reference(step[key]) if key == "reference" else _read_all(step[key]))
    return parsed


def read_method(method: MethodSettings) -> MethodSettings:
    """A copy with its interferents and analytes read in, as `read_steps` has them."""
    values = method.as_dict()
    return MethodSettings(**values | {key: _read_constituents(values[key]) for key in CONSTITUENTS if values.get(key)})


def _read_constituents(names: str | list[Any]) -> list[Any]:
    listed = names if isinstance(names, list) else [names]
    return [_read_constituent(name) if isinstance(name, str) else name for name in listed]


def _as_data(spectra: Any) -> Any:
    return spectra if isinstance(spectra, str) else {"wavenumbers": spectra[0].tolist(), "values": spectra[1].tolist()}


def _read_constituent(name: str) -> Any:
    """Every spectrum of the files, or a built-in name as it is."""
    if name in reference_names() and not user_path(name).is_file():
        return name
    if user_path(name).exists() or glob.glob(str(user_path(name))):
        return _as_data(_read_all(name))
    raise InputError(f"the spectrum {name} is neither a file nor built in: those are {', '.join(reference_names())}")


def _read_all(names: str | list[str]) -> tuple[np.ndarray, np.ndarray]:
    images = [read(path, "absorbance") for path in expand(names)[0]]
    axis = images[0]["wavenumber"].values
    if any(not np.array_equal(image["wavenumber"], axis) for image in images):
        raise InputError(f"the spectra {names} have different axes: give spectra from one instrument")
    return axis, np.vstack([image.values.reshape(-1, len(axis)) for image in images])


def classical(
    method: MethodSettings, reference: Any, axis: Array, verbose: bool = False, n_jobs: int | None = None
) -> ReferenceCorrector:
    """If `method` names files, it must have been through `read_method`."""
    arguments = {key: value for key, value in method.as_dict().items() if key not in ("name", "weights_width")}
    arguments |= {key: as_spectra(arguments[key]) or None for key in CONSTITUENTS if key in arguments}
    if arguments.get("weights") is not None:
        arguments["weights"] = tanh_weights(axis, arguments["weights"], method.weights_width)
    corrector = resolve_name(CLASSICAL[method.name])(reference, axis, **arguments)
    corrector.verbose, corrector.n_jobs = verbose, n_jobs
    return corrector
