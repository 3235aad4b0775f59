"""The simulate command."""

import numpy as np
import pytest

import dsae
from dsae.analysis import shape_error


@pytest.mark.parametrize("generator", ["mie", "phantom", "pissot", "solheim"])
def test_simulate_writes_spectra_with_their_truth(cli, axis, scattered, generator):
    np.savez("measured.npz", spectra=scattered[:4], wavenumbers=axis)
    cli(
        "simulate",
        f"generator={generator}",
        "count=6",
        "shape=[10,12]",
        "step=8",
        "measured=measured.npz",
        "output=out.npz",
    )
    raw, pure = dsae.read("out.npz"), dsae.read("out.npz", variable="pure")
    assert raw.shape[:-1] == pure.shape[:-1] == ((10, 12) if generator == "phantom" else (6,))
    assert np.nanmedian(shape_error(raw.values, pure.values)) > 0.1


def test_simulate_writes_a_microscope_image_with_its_truth(cli):
    cli("simulate", "generator=microscope", "body=hyphae", "shape=[12,16]", "step=4", "output=image.npz")
    image, stored = dsae.read("image.npz"), np.load("image.npz")
    assert image.shape == stored["pure"].shape == (12, 16, 751)
    assert image["x"][1] == pytest.approx(2.4)
    np.testing.assert_array_equal(stored["thickness_um"] > 0, stored["pure"].any(-1))
    assert "choose from adherent" in cli("simulate", "generator=microscope", "body=cube", "output=b.npz", code=1).err
    assert "400 µm" in cli("simulate", "generator=microscope", "pixel_um=20", "output=b.npz", code=1).err
