"""How a file says that it was measured, and what that means for its correction."""

from pathlib import Path

import h5py
import imitations
import makers
import numpy as np
import pytest

import dsae
from dsae import InputError, InputWarning, Status
from dsae.io.units.labels import PHOTOTHERMAL, units_headed

pytestmark = pytest.mark.filterwarnings("ignore::dsae.InputWarning")
AXIS = np.arange(1000.0, 1804, 4)
BANDS = [(1080, 30, 0.1), (1240, 30, 0.1), (1545, 25, 0.3), (1650, 25, 0.5)]
ROW = 0.02 + sum(height * np.exp(-0.5 * ((AXIS - at) / width) ** 2) for at, width, height in BANDS)


def opus(kind="a", *others):
    imitations.opus("a.0", imitations.opus_block(kind, ROW, AXIS), *others)
    return "a.0"


def omnic(*notes, y_code=17):
    imitations.omnic("a.spa", [ROW], AXIS, y_code, notes=notes)
    return "a.spa"


def agilent(**settings):
    imitations.agilent_tile("a", np.tile(ROW, (2, 2, 1)), AXIS)
    with open("a.bsp", "ab") as file:
        file.writelines(makers.agilent_setting(name.replace("_", " "), value) for name, value in settings.items())
    return "a.dat"


def perkin_elmer(accessory):
    imitations.perkin_elmer_sp("a.sp", ROW, AXIS, accessory)
    return "a.sp"


def jcamp(record="", units="ABSORBANCE"):
    text = imitations.jcamp(np.rint(ROW * 1e4).astype(int), AXIS, units=units)
    Path("a.jdx").write_text(text.replace("##JCAMP", f"{record}\n##JCAMP"))
    return "a.jdx"


def spc(y_type):
    imitations.spc("a.spc", ROW[None], AXIS, y_type=y_type)
    return "a.spc"


def envi(field):
    makers.envi("a", np.tile(ROW, (2, 2, 1)), AXIS, extra=field)
    return "a.hdr"


def text(header):
    np.savetxt("a.csv", np.c_[AXIS, ROW], delimiter=",", header=header, comments="")
    return "a.csv"


def npz(**fields):
    np.savez("a.npz", spectra=ROW[None], wavenumbers=AXIS, **fields)
    return "a.npz"


def hdf5(**attrs):
    with h5py.File("a.h5", "w") as file:
        file["spectra"], file["wavenumbers"] = ROW[None], AXIS
        file.attrs.update(attrs)
    return "a.h5"


FILES = {
    "ATR": [
        lambda: opus("atr"),
        lambda: opus("a", imitations.opus_block("atr", ROW, AXIS)),
        lambda: opus("a", imitations.opus_optics(ACC="A225/Q Platinum ATR Diamond 1 Refl #1A2B")),
        lambda: omnic((0x82, b"\x79".ljust(413, b"\0") + b"Smart iTR".ljust(519, b"\0"))),
        lambda: omnic((0x1B, b"Advanced ATR correction on Wed Jul 06")),
        lambda: agilent(OpticsMode="Reflectance", ATR_Mode="Slide-on"),
        lambda: perkin_elmer("Universal ATR"),
        lambda: jcamp("##SAMPLING PROCEDURE=diamond ATR"),
        lambda: jcamp("##SAMPLING PROCEDURE=pressed onto the crystal,\nattenuated total reflection"),
        lambda: jcamp(units="ATR UNITS"),
        lambda: envi("data units = ATR\n"),
        lambda: text("##TITLE=film\n##YUNITS=ABSORBANCE\n##SAMPLING PROCEDURE=ATR"),
        lambda: text("wavenumber,ATR"),
        lambda: text("wavenumber,Absorbance (ATR)"),
        lambda: text("ATR-FTIR spectra of cells\nwavenumber,cell"),
        lambda: text("# Measurement mode: ATR"),
        lambda: text("Accessory,Golden Gate\nwavenumber,cell"),
        lambda: npz(units="ATR absorbance"),
        lambda: hdf5(technique="micro-ATR"),
    ],
    "reflection": [
        lambda: opus("logr"),
        lambda: omnic(y_code=12),
        lambda: agilent(OpticsMode="Reflectance", ATR_Mode="No ATR"),
        lambda: jcamp("##SAMPLING PROCEDURE=Transflection"),
        lambda: spc(10),
        lambda: envi("acquisition mode = transflection\n"),
        lambda: text("wavenumber,log(1/R)"),
        lambda: text("Transflection spectra\nwavenumber,cell"),
        lambda: npz(mode="transflection"),
    ],
    "transmission": [lambda: agilent(OpticsMode="Transmission", ATR_Mode="No ATR")],
    "specular reflection": [lambda: jcamp("##SAMPLING PROCEDURE=specular reflectance")],
    "diffuse reflection": [lambda: text("# technique: DRIFTS")],
    None: [
        lambda: opus("a", imitations.opus_optics(beam=2, ACC="Platinum ATR")),
        lambda: text("wavenumber,ATR inhibitor"),
        lambda: text("Cells that lack ATR\nwavenumber,knock-out"),
        lambda: text("# Drift corrected\nwavenumber,cell"),
        lambda: npz(names=["ATR"]),
        lambda: perkin_elmer("None"),
    ],
}


@pytest.mark.parametrize(("technique", "make"), [(name, make) for name, makes in FILES.items() for make in makes])
def test_the_technique_comes_from_a_field_and_never_from_a_name(technique, make):
    assert dsae.read(make()).attrs.get("technique") == technique


@pytest.mark.parametrize(
    ("name", "technique"),
    [
        ("agilent/4_noimage_agg256.dat", "reflection"),
        ("agilent/5_Mosaic_agg1024.hdr", "reflection"),
        ("perkinelmer/4x4_pixel_PE_image.fsm", "reflection"),
        ("perkinelmer/single_PE_spectrum.sp", "reflection"),
        ("peach_juice.0", "reflection"),
        ("ptir5/optir-spectra.ptir", "photothermal amplitude"),
        ("wodger.spg", None),
    ],
)
def test_the_technique_of_real_files(data, name, technique):
    assert dsae.read(data / "formats" / name).attrs.get("technique") == technique


@pytest.mark.parametrize("method", [[], ["model=transflection"], ["method=me_emsc", "reference=auto"]])
def test_the_networks_refuse_atr(cli, method):
    said = cli("predict", f"input={opus('atr')}", "output=out.npz", *method, code=1)
    assert "labelled as measured by ATR" in said.err
    assert not Path("out.npz").exists()


@pytest.mark.parametrize("technique", ["specular reflection", "diffuse reflection"])
def test_the_networks_refuse_other_reflection_than_transflection(general, technique):
    with pytest.raises(InputError, match=technique):
        dsae.correct(dsae.read(FILES[technique][0]()), general)


def test_both_remedies_for_atr_work(cli, general):
    cli("predict", f"input={opus('atr')}", "output=out.npz", "method=emsc", "reference=mean")
    assert dsae.read("out.npz")["status"] == Status.OK
    with pytest.warns(InputWarning, match="measured by ATR.*only because units= was given"):
        assert dsae.correct(dsae.read("a.0", "absorbance"), general)["status"] == Status.OK


def test_atr_is_still_known_after_steps_alone(cli, general):
    cli("predict", f"input={opus('atr')}", "output=steps.npz", "method=none")
    with pytest.raises(InputError, match="measured by ATR"):
        dsae.correct(dsae.read("steps.npz"), general)


@pytest.fixture
def millivolts(data):
    return dsae.read(data / "faults/v1.2/optir_millivolts.ptir")


@pytest.mark.parametrize("kind", ["network", "streamed", "emsc", "me_emsc"])
def test_a_photothermal_signal_does_not_saturate(millivolts, general, kind):
    axis = millivolts["wavenumber"].values
    model = {"emsc": dsae.EMSC("mean", axis), "me_emsc": dsae.MeEMSC("mammalian", axis)}.get(kind, general)
    result = dsae.correct(millivolts.chunk(spectrum=4) if kind == "streamed" else millivolts, model)
    assert result["status"].values.tolist() == [Status.OK] * 6
    peaks = millivolts.max("wavenumber").values
    np.testing.assert_allclose(result["scale"] / result["scale"][0], peaks / peaks[0], rtol=1e-3)


def test_it_does_not_in_a_table_either_but_absorbance_does(millivolts, general):
    columns = np.c_[millivolts["wavenumber"], millivolts.values[2:5].T]
    for heading, status in [("O-PTIR {} (mV)", Status.OK), ("Absorbance {}", Status.UNFAMILIAR)]:
        header = ",".join(["cm-1", *map(heading.format, range(3))])
        np.savetxt("a.csv", columns, delimiter=",", header=header, comments="")
        assert dsae.correct(dsae.read("a.csv"), general)["status"].values.tolist() == [status] * 3


def test_the_units_of_a_lone_plastic_are_right_or_asked_for(data, general):
    plastics = np.load(data / "truth/plastics.npz")
    guessed_wrongly = 0
    for row in plastics["spectra"][::8]:
        for units, values in [("absorbance", row), ("transmittance", 10**-row)]:
            np.savez("a.npz", spectra=values[None], wavenumbers=plastics["wavenumbers"])
            try:
                image = dsae.read("a.npz")
            except InputError:
                continue
            if image.attrs["stored_units"] != units:
                guessed_wrongly += 1
                with pytest.raises(InputError, match=r"no spectrum comes out ok.*set units="):
                    dsae.correct(image, general)
                assert dsae.correct(dsae.read("a.npz", units), general).attrs["stored_units"] == units
    assert guessed_wrongly >= 5


def test_a_guess_stands_once_a_spectrum_is_ok_and_a_part_of_a_file_is_not_judged(general):
    blank = np.random.default_rng(0).normal(0.02, 1e-4, len(AXIS))
    np.savez("a.npz", spectra=[blank, ROW], wavenumbers=AXIS)
    image = dsae.read("a.npz")
    for whole in (image, image.chunk(spectrum=1)):
        assert dsae.correct(whole, general)["status"].values.tolist() == [Status.BACKGROUND, Status.OK]
    assert dsae.correct(image[:1], general)["status"] == Status.BACKGROUND


@pytest.mark.parametrize("heading", ["PiF (V)", "Pi F (V)", "pi_f"])
def test_a_photothermal_heading_may_be_spelled_in_two_words(heading):
    assert units_headed(heading) == PHOTOTHERMAL
