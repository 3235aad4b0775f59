"""The compiled kernel beside torch, on other processors, and with a damaged cache."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

from dsae import DSAE, Status, reference_spectrum
from dsae.model.engines import CompiledEngine, TorchEngine
from dsae.model.filters import optics_grid
from dsae.model.kernel import program
from dsae.model.kernel.lanes import FEATURES, LANES, PREFERS_INTEGERS, Code, runnable_features
from dsae.model.kernel.products import Features, IntegerDense
from dsae.model.layout import BACKGROUND
from dsae.model.model_file import Model
from dsae.model.networks.build import new_network
from dsae.model.trust import empty_logit
from dsae.spectra.blank import may_have_bands


@pytest.mark.parametrize(
    ("limits", "sizes"),
    [
        ((880, 4000), {"name": "optics"}),
        ((2200, 3100), {"name": "optics", "width": 21, "depth": 2, "hidden": 7, "local": 3, "middle": 5}),
        ((600, 4500), {"name": "optics", "local": 40}),
    ],
)
def test_the_kernel_agrees_with_torch(limits, sizes, axis, pairs):
    torch.manual_seed(0)
    architecture = sizes
    grid = optics_grid(*limits)
    tensors = {
        name: (values + 0.05 * torch.randn_like(values)).numpy()
        for name, values in new_network(architecture, grid).state_dict().items()
    }
    model, kept = Model(architecture, grid, limits, {"rms": 0.3}, tensors), (axis >= limits[0]) & (axis <= limits[1])
    rows = np.ascontiguousarray(pairs.raw[:45, kept])
    fast, plain = np.empty_like(rows), np.empty_like(rows)
    ours = CompiledEngine(model, "float32").on_axis(axis[kept], True)(rows, fast)
    theirs = TorchEngine(model, "cpu").on_axis(axis[kept], True)(rows, plain)
    for got, expected in zip((fast, *ours[:3]), (plain, *theirs[:3]), strict=True):
        # The optics network takes faint bands off a high baseline in float32, and random weights amplify the rounding.
        np.testing.assert_allclose(got, expected, atol=5e-3)


@pytest.fixture
def fading(axis):
    """Blanks, and the bands of protein from far below the noise to far above it."""
    heights = np.r_[np.zeros(200), np.geomspace(1e-3, 0.3, 400)]
    noise = 0.003 * np.random.default_rng(0).standard_normal((len(heights), len(axis)))
    return np.float32(heights[:, None] * reference_spectrum("mammalian", axis) + noise)


@pytest.mark.parametrize("channels", [slice(None), slice(None, None, 3), slice(300, 500), slice(550, 800)])
def test_the_kernel_looks_for_bands_as_numpy_does(general, axis, fading, channels):
    rows = np.ascontiguousarray(fading[:, channels])
    run = CompiledEngine(general.model_, "auto").on_axis(axis[channels], False)
    expected = may_have_bands(rows, axis[channels])
    np.testing.assert_array_equal(run(rows, np.empty_like(rows), -np.inf).may_have_bands, expected)
    assert expected[:200].mean() < 0.1 < expected[200:].mean()


def test_the_kernel_leaves_out_background_and_nothing_else(general, axis, fading):
    rows = np.random.default_rng(0).permutation(fading)
    run, limit = CompiledEngine(general.model_, "auto").on_axis(axis, False), empty_logit(general.model_)
    spared, whole = np.full((2, *rows.shape), np.nan, np.float32)
    heads, all_heads = run(rows, spared, limit).heads, run(rows, whole).heads
    wanted = heads[:, BACKGROUND] <= limit
    np.testing.assert_array_equal(spared[wanted], whole[wanted])
    np.testing.assert_array_equal(heads[wanted], all_heads[wanted])
    assert np.isnan(spared[~wanted]).mean() > 0.5
    assert np.isfinite(whole).all()


def test_bands_that_the_network_takes_for_background_are_corrected_all_the_same(data):
    images = np.load(data / "truth/images.npz")
    axis, rows = images["wavenumbers"], np.float32(images["spectra"][:3].reshape(-1, len(images["wavenumbers"])))
    fast, plain = (DSAE.pretrained(precision="float32", engine=engine) for engine in ("auto", "torch"))
    references = fast.transform(rows, axis, True, "auto")[1].references
    heads = CompiledEngine(fast.model_, "float32").on_axis(axis, False)(rows, np.empty_like(rows)).heads
    rows = rows[heads[:, BACKGROUND] > empty_logit(fast.model_)]
    (ours, details), (theirs, expected) = (each.transform(rows, axis, True, references) for each in (fast, plain))
    assert (details.status == Status.UNFAMILIAR).sum() > 100
    np.testing.assert_array_equal(details.status, expected.status)
    np.testing.assert_allclose(details.scale, expected.scale, rtol=1e-3)
    np.testing.assert_allclose(ours, theirs, atol=5e-3)


def corrected_in_another_process(axis, raw, precision="float32", **variables):
    np.savez("in.npz", axis=axis, raw=raw)
    code = "import dsae, numpy as np; z = np.load('in.npz')"
    code += f"; np.save('out', dsae.DSAE.pretrained(precision='{precision}').transform(z['raw'], z['axis']))"
    subprocess.run([sys.executable, "-c", code], env=os.environ | variables, check=True)
    return np.load("out.npy")


def test_a_processor_without_wide_vectors_gets_the_same_result(axis, pairs):
    other = corrected_in_another_process(axis, pairs.raw[:40], "auto", NUMBA_CPU_NAME="generic")
    np.testing.assert_allclose(other, DSAE.pretrained(precision="float32").transform(pairs.raw[:40], axis), atol=1e-4)


@pytest.mark.skipif("+avx2" not in FEATURES, reason="this processor cannot run AVX2")
def test_the_integers_of_avx2_do_not_overflow_on_extreme_spectra(axis, pairs):
    raw = pairs.raw[:40].copy()
    spiked = np.arange(len(raw)) < 10
    raw[spiked, -100] += np.logspace(-1, 2, 10)
    raw[10:20] *= np.logspace(-3, 1, 10)[:, None]
    in_integers = corrected_in_another_process(axis, raw, "auto", NUMBA_CPU_NAME="haswell", NUMBA_CPU_FEATURES="+avx2")
    exact = DSAE.pretrained(precision="float32").transform(raw, axis)
    moved = np.linalg.norm(in_integers - exact, axis=1) / np.linalg.norm(exact, axis=1).clip(1)
    assert 1e-5 < moved[~spiked].max() < 1e-3
    # A spike takes most of the integers' range, and the rest is rounded coarsely. An overflow would move it by about 1.
    assert moved[spiked].max() < 0.03


@pytest.mark.skipif(not PREFERS_INTEGERS, reason="this processor runs the kernel in floats")
@pytest.mark.parametrize("inputs", [4, 64, 480])
@pytest.mark.parametrize("spread", ["even", "one large weight"])
def test_integer_products_do_not_overflow_where_inputs_and_weights_are_parallel(inputs, spread):
    rng = np.random.default_rng(0)
    weights = np.vstack([np.ones(inputs), -np.ones(inputs), rng.choice([-1, 1], (2, inputs))])
    weights[:, 1:] *= 1 if spread == "even" else 1e-3
    given = np.resize(np.vstack([weights, np.eye(4, inputs), -np.eye(4, inputs)]), (LANES, inputs))

    code = Code(program._NAME, program._ARRAYS, program._SIZES)
    source, target = (numbers.rows() for numbers in code.arrays[:2])
    IntegerDense(code, weights, np.zeros(len(weights))).apply(Features(source, inputs), out=target)
    features = runnable_features()
    function = program._loaded(program._machine_code(code.finish(), features), features)[0]
    memory, out = np.zeros((code.memory_rows, LANES), np.float32), np.empty((len(weights), LANES), np.float32)
    arrays = np.concatenate(code.constants), memory, np.ascontiguousarray(given.T, np.float32), out
    function(*(array.ctypes.data for array in arrays), *[0] * (program._ARRAYS - 2 + program._SIZES))

    expected = weights @ given.T
    np.testing.assert_allclose(out, expected, atol=1e-3 * abs(expected).max())


def test_a_kernel_cache_that_is_damaged_or_cannot_be_written_changes_no_result(axis, pairs):
    def corrected(cache="cache", **variables):
        return corrected_in_another_process(axis, pairs.raw[:3], DSAE_CACHE=cache, **variables)

    expected = corrected()
    (entry,) = Path("cache/kernels").iterdir()
    code = entry.read_bytes()
    written = entry.stat().st_mtime_ns
    np.testing.assert_array_equal(corrected(), expected)
    assert entry.stat().st_mtime_ns == written

    corrected(NUMBA_CPU_NAME="generic")
    (for_another_processor,) = set(entry.parent.iterdir()) - {entry}
    for damaged in (code[: len(code) // 2], for_another_processor.read_bytes()):
        entry.write_bytes(damaged)
        np.testing.assert_array_equal(corrected(), expected)
        assert entry.read_bytes() == code

    Path("a file").touch()
    np.testing.assert_array_equal(corrected(cache="a file"), expected)


@pytest.mark.skipif(not PREFERS_INTEGERS, reason="this processor runs the kernel in floats")
def test_integers_give_the_same_result_on_this_processor_as_with_avx2(general, axis, pairs):
    raw = pairs.raw[:40]
    with_avx2 = corrected_in_another_process(axis, raw, "auto", NUMBA_CPU_NAME="haswell", NUMBA_CPU_FEATURES="+avx2")
    np.testing.assert_allclose(general.transform(raw, axis), with_avx2, atol=1e-6)


@pytest.mark.parametrize("reference", [None, "auto"])
def test_16_bit_numbers_hardly_move_the_output(general, axis, pairs, reference):
    exact, details = DSAE.pretrained(precision="float32").transform(pairs.raw, axis, True, reference)
    ok = details.status == Status.OK
    moved = np.linalg.norm(general.transform(pairs.raw, axis, reference=details.references) - exact, axis=1)
    assert ok.mean() > 0.95
    assert np.max(moved[ok] / np.linalg.norm(exact[ok], axis=1)) < 0.002


@pytest.mark.parametrize("wrong", ["short", "float64", "strided", "read-only"])
def test_the_kernel_refuses_arrays_that_it_would_overrun(general, axis, wrong):
    rows = np.ones((4, len(axis)), np.float32)
    out = {"short": rows[:2].copy(), "float64": rows.astype(float), "strided": rows.repeat(2, 0)[::2]}.get(wrong, rows)
    out.flags.writeable = wrong != "read-only"
    # Not an AssertionError, which `python -O` would leave out.
    with pytest.raises(ValueError, match="the kernel"):
        CompiledEngine(general.model_, "float32").on_axis(axis, False)(rows, out)
