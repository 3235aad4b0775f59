"""Makes the model files, pickles, results and settings files of one release, for `tests/released/<version>`.

Run it in an empty folder, with that release on the PYTHONPATH and the `quasar` extra installed.
"""

import operator
import pickle
import shutil
import subprocess
import sys
import warnings
from pathlib import Path
from unittest import mock

import numpy as np

import dsae
from dsae import analysis, preprocess, simulate

INPUT = Path(__file__).parents[1] / "released/input.npz"
REPLICATES = [0, 0, 1, 1, 2, 2]
SMALL_NETWORK = ["model.width=8", "model.depth=1", "model.hidden=4", "model.local=2", "model.middle=4"]
ONE_PASS = "model.second_pass=false"  # the second pass has one size, and would make each pickle large
TRAINING = ["trainer.max_epochs=1", "trainer.batch_size=32", "trainer.progress=false", "trainer.precision=32-true"]
SIMULATED = ["data.range=[1000,1800]", "data.validation_size=32", "data.shapes=[sphere,clear]"]
MIE_METHODS = ("MeEMSC", "RMieSEMSC", "CRMieSC")
LARGEST_ARRAY = 100_000  # bytes
THINNING = {2: (64, 24), 3: (1, 2**15, 1)}  # by the number of dimensions


def public_values(value, path=()):
    """Each number, text and array that public attributes, keys and indices lead to, with the path to it."""
    if type(value).__module__.startswith("dsae.") and not isinstance(value, dsae.Status):
        fields = getattr(value, "_fields", None) or vars(value)
        computed = [name for name in dir(type(value)) if isinstance(getattr(type(value), name), property)]
        for name in [*fields, *computed]:
            if not name.startswith("_"):
                yield from public_values(getattr(value, name), (*path, f".{name}"))
    elif isinstance(value, dict | list | tuple):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from public_values(value[key], (*path, key))
    else:
        yield path, int(value) if isinstance(value, dsae.Status) else value


class Call:
    """Unpickles as the result of a function."""

    def __init__(self, function, *arguments):
        self.reduced = function, arguments

    def __reduce__(self):
        return self.reduced


class ThinningPickler(pickle.Pickler):
    """A simulator holds 175 MB of random curves. Each bank of them keeps its shape, and repeats a few of its values."""

    def reducer_override(self, item):
        if not isinstance(item, np.ndarray) or item.nbytes < LARGEST_ARRAY:
            return NotImplemented
        steps = THINNING[item.ndim]
        repeated = item[tuple(slice(None, None, step) for step in steps)].copy()
        for axis, step in enumerate(steps):
            repeated = Call(np.repeat, repeated, step, axis)
        return operator.getitem, (repeated, tuple(map(slice, item.shape)))


def keep(name, item, result=None):
    """A pickle of the item, beside the values of its result, or else its own."""
    expected = dict(public_values(item if result is None else result))
    Path("pickles").mkdir(exist_ok=True)
    with open(f"pickles/{name}.pickle", "wb") as file:
        pickler = ThinningPickler if name.startswith("simulator") else pickle.Pickler
        pickler(file).dump((item, expected))


def command(*arguments):
    return subprocess.run([sys.executable, "-m", "dsae", *arguments], check=True, stdout=subprocess.PIPE).stdout


def correctors(axis, rows, model):
    made = {
        "DSAE": model,
        "EMSC": dsae.EMSC("protein", axis, interferents=dsae.reference_spectrum("lipid", axis)[None]),
        "FringeEMSC": dsae.FringeEMSC("protein", axis, fringe_wn_location=(1300, 1480)),
        "ReplicateEMSC": dsae.ReplicateEMSC(axis, n_components=2).fit(rows, REPLICATES),
        "MeEMSC-matlab": dsae.MeEMSC("protein", axis, stop_criterion="matlab").fit(rows),
    }
    made |= {name: getattr(dsae, name)("protein", axis).fit(rows) for name in MIE_METHODS}
    made |= {f"{name}-auto": getattr(dsae, name)("auto", axis).fit(rows) for name in MIE_METHODS}
    made["EMSC-mean"] = dsae.EMSC("mean", axis).fit(rows)
    made["MeEMSC-AutoReference"] = dsae.MeEMSC(dsae.AutoReference(model, 2), axis).fit(rows)
    return made


def steps(axis):
    made = {name: getattr(preprocess, name)(axis) for name in preprocess.__all__ if name != "Crop"}
    made["Denoise-learned"] = preprocess.Denoise(axis, n_components=1)
    return made | {"Crop": preprocess.Crop(axis, (1200, 1700)), "Baseline-arpls": preprocess.Baseline(axis, "arpls")}


def study(axis):
    Path("clean").mkdir()
    rng = np.random.default_rng(0)
    compounds = np.array([dsae.reference_spectrum(name, axis) for name in ("protein", "phospholipid")])
    for i in range(10):
        amounts = [1, 0.2 + 0.2 * (i % 2)] * rng.lognormal(0, 0.03, (4, 2))
        np.savez(f"clean/{i}.npz", wavenumbers=axis, spectra=amounts @ compounds)
    Path("groups.csv").write_text("file,group\n" + "".join(f"{i},{'ab'[i % 2]}\n" for i in range(10)))
    found = dsae.compare_groups("clean", "groups.csv")
    shutil.rmtree("clean")
    Path("groups.csv").unlink()
    return found


def make_pickles(model):
    with np.load(INPUT) as image:
        axis, rows = image["wavenumbers"], image["spectra"].reshape(len(REPLICATES), -1)
    for name, corrector in correctors(axis, rows, model).items():
        corrected, details = corrector.transform(rows, details=True)
        keep(f"corrector-{name}", corrector, (corrected, details))
        if "-" not in name or name == "MeEMSC-auto":
            keep(f"value-details-{name}", details)
    for name, step in steps(axis).items():
        keep(f"step-{name}", step, step.fit(rows).transform(rows))

    criterion = dsae.BaseStopCriterion(5)
    for score in (0.3, 0.1, 0.2):
        criterion.add(score)
    values = {
        "BaseStopCriterion": criterion,
        "explain": model.explain(rows, axis),
        "Status": dsae.Status.UNFAMILIAR,
        "mcr_als": analysis.mcr_als(rows, 2, max_iter=5),
        "phantom": simulate.phantom(axis[::4], (8, 8)),
        "pissot_pairs": simulate.pissot_pairs(axis, 2),
        "solheim_pairs": simulate.solheim_pairs(rows, axis, 2),
    }
    simulators = {"window": simulate.Simulator(axis[::4], 3, ["bacteria"], ["sphere", "clear"], 0.25)}
    values["compare_groups"] = study(axis[::2])
    values["microscope_image"] = simulate.microscope_image(axis[::4], "round", (8, 8))
    simulators["mirror"] = simulate.Simulator(axis[::4], 3, ["bacteria"], ["film"], 0.25, mirror=True)
    maker = dsae.AutoReference(model, 2)
    references = maker.learn(rows, axis)
    keep("reference-AutoReference", maker, dsae.MeEMSC(maker, axis).fit(rows).transform(rows))
    keep("reference-References", references, dsae.MeEMSC(references, axis).fit(rows).transform(rows))
    for name, value in values.items():
        keep(f"value-{name}", value)
    for name, simulator in simulators.items():
        keep(f"simulator-{name}", simulator, {".wavenumbers": axis[::4], ".shapes": simulator.shapes})


def make_orange_pickle():
    """A saved model holds the domain of what it was trained on, whose columns correct raw spectra."""
    from Orange.data import ContinuousVariable, Domain, Table

    from dsae.quasar import Descatter

    with np.load(INPUT) as image:
        axis, rows = image["wavenumbers"], image["spectra"].reshape(len(REPLICATES), -1)
    raw = Table.from_numpy(Domain([ContinuousVariable(f"{wavenumber:f}") for wavenumber in axis]), rows)
    descatter = Descatter(model="model.safetensors")
    # The model would hold the absolute path of its file.
    with mock.patch("dsae.prediction.network.os.path.abspath", str):
        corrected = descatter(raw)
    Path("orange.pickle").write_bytes(pickle.dumps((descatter, raw.domain, corrected.domain, corrected.X)))


def make_results_and_settings(training):
    from dsae.app.settings import save_settings, with_method, with_step
    from dsae.prediction.settings import PredictSettings

    shutil.copy(INPUT, "input.npz")
    predict = ["predict", "input=input.npz", "model=model.safetensors", "precision=float32"]
    for suffix in ("npz", "h5", "nc", "zarr", "hdr", "mat", "csv", "tsv", "tab"):
        command(*predict, f"output=result.{suffix}")
    for layout in ("quasar", "saisir"):
        command(*predict, f"output=result-{layout}.mat", f"mat_layout={layout}")

    Path("settings").mkdir()
    Path("settings/train.yaml").write_bytes(command(*training, "--cfg", "job"))
    network = [*predict, "preprocess=[{name:savgol,window:5}]", "postprocess=[normalise]"]
    Path("settings/network.yaml").write_bytes(command(*network, "--cfg", "job"))
    classical = ["predict", "method=me_emsc", "reference=protein", "method.max_iter=4", "units=absorbance"]
    Path("settings/classical.yaml").write_bytes(command(*classical, "--cfg", "job"))
    in_the_app = with_step(with_method(PredictSettings.from_values(), "emsc"), "crop", {"limits": [1100, 1750]})
    save_settings(with_step(in_the_app, "normalise", {}), "settings/app.yaml", overwrite=False)
    for name in ("network", "classical", "app"):
        given = ["--config-dir=settings", f"--config-name={name}", "input=input.npz"]
        command("predict", *given, f"output=settings/{name}.npz")
    Path("input.npz").unlink()


def make_run_with_references():
    """A batch with both passes, the estimator that holds its references, and an analysis of its objects."""
    axis = np.load(INPUT)["wavenumbers"]
    Path("raw").mkdir()
    np.savez("raw/cells.npz", wavenumbers=axis, spectra=simulate.phantom(axis, (12, 12)).spectra)
    command("predict", "input=raw", "output=batch/", "model=two-passes.safetensors", "precision=float32")

    model = dsae.DSAE.load("two-passes.safetensors", precision="float32", reference="auto")
    model._files = ("two-passes.safetensors",)
    image = dsae.read("raw/cells.npz")
    keep("fitted-DSAE", model.fit(image), model.transform(image).values)
    found = dsae.analyze("batch", objects="auto", raw="none", pca=2, clusters=2)
    keep(
        "analysis-objects",
        found,
        {name: column.to_numpy() for name, column in found.objects.select_dtypes("number").items()},
    )


def main():
    warnings.simplefilter("ignore", dsae.InputWarning)
    training = ["train", *SMALL_NETWORK, *TRAINING, *SIMULATED, "trainer.steps_per_epoch=300"]
    command(*training, ONE_PASS, "output=model.safetensors")
    command(*training, "output=two-passes.safetensors")
    for folder in ("model.run", "two-passes.run"):
        shutil.rmtree(folder)
    model = dsae.DSAE.load("model.safetensors", precision="float32")
    model._files = ("model.safetensors",)  # in place of its absolute path
    # For reference="auto" it stands in for the shipped model, which is large and which a later release may replace.
    with mock.patch.object(dsae.DSAE, "pretrained", return_value=model):
        make_pickles(model.set_params(wavenumbers=np.load(INPUT)["wavenumbers"]))
    make_orange_pickle()
    make_results_and_settings(training)
    make_run_with_references()


if __name__ == "__main__":
    main()
