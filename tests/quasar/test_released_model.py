"""What release 1.2.0 put into a saved Orange model still corrects raw spectra."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from Orange.data import Table

pytestmark = pytest.mark.filterwarnings("ignore::dsae.InputWarning")
RELEASED = Path(__file__).parents[1] / "released"


@pytest.mark.parametrize("folder", [RELEASED / "1.2.0", RELEASED / "2.0.0"], ids=lambda folder: folder.name)
def test_its_columns_and_its_preprocessor_give_what_they_gave(folder):
    descatter, raw_domain, corrected_domain, expected = pickle.loads((folder / "orange.pickle").read_bytes())
    raw = Table.from_numpy(raw_domain, np.load(RELEASED / "input.npz")["spectra"].reshape(len(expected), -1))
    np.testing.assert_allclose(raw.transform(corrected_domain).X, expected, atol=1e-3)

    shutil.copy(folder / "model.safetensors", ".")
    assert not descatter.keep_vapour
    np.testing.assert_allclose(descatter(raw).X, expected, atol=1e-3)
