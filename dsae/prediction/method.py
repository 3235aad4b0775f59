"""How a run corrects all its files: its corrector, steps and references, with what it has decided by itself."""

import copy
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr

from dsae.classical.reference import AUTO, MEAN
from dsae.io.checksums import short_digest
from dsae.io.conf import Values
from dsae.io.files import user_path
from dsae.io.settings import Role
from dsae.model.pretrained import find_model
from dsae.model.references import FEWEST_SPECTRA, MOST_POOLED, References
from dsae.prediction.auto_reference import AutoReference, for_classical_method, references_after
from dsae.prediction.choices import Choices, Signs, Survey, choose
from dsae.prediction.given_references import check_second_pass, given_references, load_references, read_references
from dsae.prediction.image import correct
from dsae.prediction.manifest import Recipe, Record
from dsae.prediction.network import DSAE
from dsae.prediction.no_correction import NoCorrection
from dsae.prediction.settings import PredictSettings
from dsae.preprocess.from_settings import (
    CLASSICAL,
    NO_METHOD,
    as_reference,
    classical,
    read_method,
    read_reference,
    read_steps,
)
from dsae.spectra.axis import Array
from dsae.spectra.correction import Corrector
from dsae.spectra.errors import InputError
from dsae.version import __version__

_FEWEST_POOLED = 16  # spectra of each file, however many files there are
# A recipe holds the content of what these name, since the files may move.
_NAMING_FILES = ("input", "model", "reference", "reference_from", "preprocess", "postprocess")


@dataclass(frozen=True)
class Method:
    """`settings` have their files read in. `network` corrects, or makes the references of a classical method."""

    settings: PredictSettings
    given_steps: tuple[list[Values], list[Values]]
    reference: Any  # as given; AUTO if `references` are to be made from the run's spectra
    network: DSAE | None
    references: References | None = None
    choices: Choices = Choices()  # noqa: RUF009

    @classmethod
    def loaded(cls, settings: PredictSettings) -> Self:
        """Check the settings against each other, and load the files that they name."""
        steps = read_steps(settings.preprocess), read_steps(settings.postprocess)
        settings = replace(settings, method=read_method(settings.method))
        name = settings.method.name
        names_model = settings.model not in (None, AUTO, "general")
        if settings.reference_from and (name == NO_METHOD or settings.reference not in (None, AUTO)):
            raise InputError("reference_from names the files for reference=auto: leave out one of the two")
        if name == NO_METHOD:
            if settings.reference or names_model:
                raise InputError("method=none applies only the steps: leave out the reference and the model")
            return cls(settings, steps, None, None)
        if name in CLASSICAL:
            reference = _classical_reference(settings.reference)
            if isinstance(reference, References):
                return cls(settings, steps, reference, _network(settings, Choices()), reference)
            if reference is not AUTO and names_model:
                raise InputError(f"method={name} uses a model only for reference=auto: leave out one of them")
            return cls(settings, steps, reference, _network(settings, Choices()) if reference is AUTO else None)
        if isinstance(settings.reference, list):
            raise InputError("the network takes one reference: put the spectra into one file")
        network = _network(settings, Choices())
        if settings.reference_from:
            check_second_pass(network.model_)
        reference = given_references(settings.reference or AUTO, network.model_)
        return cls(settings, steps, reference, network, None if reference is AUTO else reference)

    @property
    def is_classical(self) -> bool:
        return self.settings.method.name in CLASSICAL

    @property
    def steps(self) -> tuple[list[Values], list[Values]]:
        """Those before and after descattering, with the ones that the run has chosen by itself."""
        first, last = self.given_steps
        return [*self.choices.steps, *first], last

    def survey(self, file_count: int = 1) -> Survey:
        """What is to be learned from each of so many files."""
        settings = self.settings
        corrector = NoCorrection() if settings.method.name == NO_METHOD else None if self.is_classical else self.network
        survey = Survey.before(
            corrector,
            [step for steps in self.given_steps for step in steps],
            settings.keep_vapour,
            settings.keep_fringes or settings.method.name == "fringe_emsc",
            self.network if settings.model in (None, AUTO) else None,
        )
        return replace(survey, pooled=max(_FEWEST_POOLED, MOST_POOLED // file_count) if self.reference is AUTO else 0)

    def choosing(self, choices: Choices) -> Self:
        is_other_model = self.network and choices.mirror != self.choices.mirror
        return replace(
            self, choices=choices, network=_network(self.settings, choices) if is_other_model else self.network
        )

    def for_signs(self, signs: Mapping[str, Signs]) -> Self:
        """With the choices that these files call for, and with one set of references from all of them."""
        chosen = self.choosing(choose({**self.survey().signs_behind(self.reference), **signs}))
        if chosen.reference is not AUTO or chosen.network is None:
            return chosen
        samples = [own.sample for own in signs.values()]
        fewest = 1 if self.is_classical else FEWEST_SPECTRA
        return replace(chosen, references=references_after(chosen.steps[0], chosen.network, samples, fewest))

    def as_used_in(self, folder: Path, records: list[Record]) -> Self | None:
        """With the choices and the references with which it has made one of these results of a batch, if it has."""
        stored = load_references(folder) if self.reference is AUTO else {}
        for recipe in dict.fromkeys(record.recipe for record in records if record.recipe):
            method = self.choosing(Choices(recipe.vapour, recipe.fringes, recipe.mirror))
            if recipe.references in stored:
                method = replace(method, references=stored[recipe.references])
            if method.recipe() == recipe:
                return method
        return None

    def on_one_thread(self) -> Self:
        network = self.network and copy.copy(self.network).set_params(n_jobs=1)
        return replace(self, settings=replace(self.settings, n_jobs=1), network=network)

    def corrector(self, axis: Array, verbose: bool = False) -> Corrector:
        if not self.is_classical:
            return self.network._with_references(self.references) if self.network else NoCorrection()
        reference = self.reference
        if self.network and self.references:
            reference = for_classical_method(self.references, self.network)
        elif self.network:
            # The run's samples gave none, and this says why for each file.
            reference = AutoReference(self.network)
        return classical(self.settings.method, reference, axis, verbose, self.settings.n_jobs)

    def correct(self, image: xr.DataArray, verbose: bool = False) -> xr.Dataset:
        """Any part of any of the run's files, in the same way."""
        corrector = self.corrector(image["wavenumber"].values, verbose)
        result = correct(image, corrector, *self.steps, keep_vapour=True, keep_fringes=True)
        result.attrs |= self.choices.attrs
        return result

    def recipe(self) -> Recipe:
        model = self.network.model_.checksum() if self.network else ""
        references = self.references.checksum if self.references else ""
        return Recipe(__version__, self._settings_checksum(), model, references, **vars(self.choices))

    def _settings_checksum(self) -> str:
        """A checksum of the settings that change a result, with the steps and a classical method's reference."""
        values = {
            name: value
            for name, value in self.settings.as_dict().items()
            if name not in _NAMING_FILES and Role.NEUTRAL not in self.settings.key(name).roles
        }
        if isinstance(values["wavenumbers"], str):
            # Its content is checked with each input's.
            values["wavenumbers"] = "a file"
        reference = np.ravel(self.reference).tolist() if isinstance(self.reference, tuple) else self.reference
        if self.network:
            reference = self.reference is AUTO
        return short_digest(json.dumps([values, self.given_steps, reference], sort_keys=True))


def _classical_reference(name: Any) -> Any:
    """The references of an earlier result or batch, or else what `read_reference` returns."""
    if isinstance(name, str) and name not in (AUTO, MEAN) and user_path(name).exists():
        return read_references(name, partial(as_reference, name=name))
    return read_reference(name)


def _network(settings: PredictSettings, choices: Choices) -> DSAE:
    model = find_model(choices.model if settings.model in (None, AUTO) else settings.model)
    return DSAE._from_model(
        model, device=settings.device, precision=settings.precision, n_jobs=settings.n_jobs, engine=settings.engine
    )
