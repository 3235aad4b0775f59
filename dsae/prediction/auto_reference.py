"""Making references from the raw spectra of a run, for the network and for the classical methods alike."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dsae.classical.reference import is_auto
from dsae.model.reference_table import MOST_REFERENCES
from dsae.model.references import FEWEST_SPECTRA, MOST_POOLED, References, Sample, references_from_raw
from dsae.model.trust import are_on_other_slide
from dsae.prediction.network import DSAE
from dsae.preprocess.steps import plan_steps
from dsae.spectra.arrays import as_rows, random_batches, sampled_rows
from dsae.spectra.axis import check_axis
from dsae.spectra.errors import InputError, InputWarning, setting
from dsae.spectra.labels import check_channel_order
from dsae.spectra.status import Status
from dsae.spectra.threads import ignoring


class AutoReference:
    """A `reference` for a classical method that is made from the data to correct.

    The network corrects a sample of them, the results are pooled by their chemistry, and each spectrum is then fitted
    with the mean of its pool. `reference="auto"` is this with its defaults.

    Parameters
    ----------
    model : DSAE, optional
        By default the pretrained model for the spectra's slide.
    count : int, default 8
        The most references to make. More than 8 are never made.
    """

    __module__ = "dsae"

    def __init__(self, model: DSAE | None = None, count: int = MOST_REFERENCES) -> None:
        if not isinstance(model, DSAE | None) or not isinstance(count, int) or count < 1:
            raise InputError("AutoReference takes a DSAE, such as DSAE.pretrained(), and a count of 1 or more")
        self.model = model
        self.count = count

    def __repr__(self) -> str:
        return f"AutoReference(model={self.model!r}, count={self.count})"

    def learn(self, spectra: ArrayLike, wavenumbers: ArrayLike) -> References:
        """Make the references for some spectra.

        Parameters
        ----------
        spectra : (..., channels) array
            Raw absorbance.
        wavenumbers : (channels,) array
            In cm⁻¹.

        Returns
        -------
        References
        """
        check_channel_order(spectra, wavenumbers)
        rows = sampled_rows(as_rows(spectra)[0], MOST_POOLED)
        sample = Sample.valid_part(rows, check_axis(wavenumbers, rows.shape[1]))
        model = self.model or DSAE.pretrained()
        try:
            model.corrected_channels(sample.axis)
        except InputError as error:
            raise InputError(
                f"{setting('reference', 'auto')} needs the network, but {error}; or give a reference file"
            ) from error
        if self.model is None and len(sample.rows):
            found = model._predictor().cropped(*sample, quiet=True)
            if are_on_other_slide(found.other_slide[found.status == Status.OK]):
                model = DSAE.pretrained("transflection")
        references = references_from_raw(model._predictor(), [sample], 1, min(self.count, MOST_REFERENCES))
        if references is None:
            raise InputError(
                f"{setting('reference', 'auto')} found only background and invalid spectra: give spectra with material"
            )
        return for_classical_method(references, model)

    def from_record(self, record: dict[str, Any]) -> References:
        """The references that `learn` made, from their `record()`, which a fitted corrector keeps."""
        model = self.model or DSAE.pretrained()
        if self.model is None and model.model_.checksum() != record["model_sha256"]:
            mirror = DSAE.pretrained("transflection")
            model = mirror if mirror.model_.checksum() == record["model_sha256"] else model
        return for_classical_method(References.from_record(record), model)


def for_classical_method(references: References, network: DSAE) -> References:
    """With the network that tells which of them suits a spectrum."""
    return replace(references, _network=network._predictor())


def references_after(
    steps: Sequence[dict[str, Any]], network: DSAE, samples: Sequence[Sample], fewest: int = FEWEST_SPECTRA
) -> References | None:
    """Make references from raw samples, as they are after these parsed steps.

    A sample that cannot be corrected is left out, and its file fails in its own turn.
    """
    prepared = []
    for rows, axis in (sample for sample in samples if len(sample.rows)):
        with suppress(InputError), ignoring(InputWarning):
            chain, kept = plan_steps(steps, axis, partial(random_batches, rows))
            sample = Sample.valid_part(np.asarray(chain(rows)), axis[kept]) if steps else Sample(rows, axis)
            network.corrected_channels(sample.axis)
            prepared.append(sample)
    return references_from_raw(network._predictor(), prepared, fewest)


def uses_network(corrector: object) -> bool:
    """Whether it is a network, or has one make its references."""
    reference = getattr(corrector, "reference", None)
    return is_auto(reference) or isinstance(reference, AutoReference | References) or isinstance(corrector, DSAE)
