"""The names in released pickles lead to today's classes, and today's pickles hold public names."""

import pickle
import pickletools
import pkgutil
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from conftest import RELEASED

import dsae
from dsae import migrations
from dsae.migrations import MOVED

AXIS = np.arange(1000.0, 1800.0, 8.0)


def unpickled_name(dotted):
    module, _, name = dotted.rpartition(".")
    return pickle.loads(f"c{module}\n{name}\n.".encode())


def modules_in(pickled):
    texts = [argument for _, argument, _ in pickletools.genops(pickled) if isinstance(argument, str)]
    return {text for text in texts if text.split(".")[0] == "dsae"}


@pytest.mark.parametrize("old", [old for old in MOVED if find_spec("Orange") or ".quasar." not in old])
def test_a_released_name_leads_to_the_class_of_today(old):
    assert unpickled_name(old) is pkgutil.resolve_name(MOVED[old])


def test_the_table_has_every_module_that_pickles_of_release_1_name():
    paths = [*RELEASED.glob("1.*/**/*.pickle"), *RELEASED.glob("pickles-1/*.pickle")]
    named = set().union(*(modules_in(path.read_bytes()) for path in paths))
    assert named
    # "dsae" alone is the name of a method.
    assert named - {"dsae"} <= {old.rpartition(".")[0] for old in MOVED}


def test_a_class_is_found_after_its_package_has_gone(monkeypatch):
    monkeypatch.setitem(MOVED, "dsae.gone.module.Old", MOVED["dsae.classical.emsc.EMSC"])
    monkeypatch.setattr(dsae, "gone", None, raising=False)
    assert unpickled_name("dsae.gone.module.Old") is dsae.EMSC
    del sys.modules["dsae.gone"], sys.modules["dsae.gone.module"]


def test_a_class_is_found_and_upgraded_after_it_has_left_a_module_that_stays(monkeypatch):
    old = "dsae.classical.emsc.Departed"
    monkeypatch.setitem(MOVED, old, f"{__name__}.Arrived")
    monkeypatch.setitem(migrations._UPGRADES, old, lambda state: {"added": 2} | state)
    opened = pickle.loads(b"cdsae.classical.emsc\nDeparted\n)\x81}Vstored\nK\x01sb.")
    assert isinstance(opened, Arrived)
    assert vars(opened) == {"stored": 1, "added": 2}


class Arrived:
    pass


def test_other_names_are_still_missing():
    with pytest.raises(AttributeError, match="Unknown"):
        unpickled_name("dsae.axis.Unknown")
    with pytest.raises(ModuleNotFoundError):
        unpickled_name("dsae.unknown.Unknown")


@pytest.mark.parametrize("package", [dsae, dsae.preprocess, dsae.simulate], ids=lambda package: package.__name__)
def test_a_public_class_is_pickled_under_its_public_name(package):
    items = [getattr(package, name) for name in package.__all__]
    for item in items:
        if isinstance(item, type) and not issubclass(item, Exception | dsae.Status):
            assert modules_in(pickle.dumps(item)) == {package.__name__}


def test_fitted_estimators_hold_plain_values():
    rows = dsae.reference_spectrum("protein", AXIS) + np.random.default_rng(0).normal(0, 0.01, (300, len(AXIS)))
    estimators = [dsae.EMSC("protein", AXIS), dsae.MeEMSC("auto", AXIS), dsae.preprocess.Remove(AXIS, ["paraffin"])]
    assert modules_in(pickle.dumps([each.fit(rows) for each in estimators])) == {"dsae", "dsae.preprocess"}
