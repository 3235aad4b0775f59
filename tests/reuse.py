"""Slow set-up that the tests of one process share, or shrink. A shared result is exactly what a new call would give."""

import pickle
from collections import OrderedDict

from dsae.simulate import materials, simulator

# Those of about twenty simulators, which take 300 MB.
_MOST_COMPOUNDS = 500


class Recent(OrderedDict):
    """The results that were last asked for."""

    def __init__(self, most):
        super().__init__()
        self.most = most

    def result(self, key, compute):
        found = self.pop(key, None) or compute()
        self[key] = found
        if len(self) > self.most:
            self.popitem(last=False)
        return found


def share_compounds(patch):
    """Each simulator takes as long to draw its compounds, which depend only on the table and the random state."""
    draw, drawn = materials.compound_versions, Recent(_MOST_COMPOUNDS)

    def shared(name, table, rng):
        generator = rng.bit_generator
        key = pickle.dumps((name, table, generator.state, materials.VERSIONS))
        versions, generator.state = drawn.result(key, lambda: (draw(name, table, rng), generator.state))
        return versions.copy()

    patch.setattr(materials, "compound_versions", shared)


def shrink_pools(assign):
    """A simulator draws fewer spectra, compounds and bands before its first batch."""
    assign(simulator, "_POOL", 1)
    assign(materials, "VERSIONS", 8)
    assign(materials, "_LOOSE_BANDS", 64)
