"""Ready sets of band measures, with the published assignment of each."""

from typing import NamedTuple

from dsae.analysis.bands import Band

_HENGPRATOM = "Hengpratom et al. 2018, BMC Complement. Altern. Med. 18:177, doi:10.1186/s12906-018-2244-3"
_INMAN = "Inman et al. 2024, Sci. Rep., doi:10.1038/s41598-024-56491-7"
_BAKER = "Baker et al. 2008, Br. J. Cancer 99:1859, doi:10.1038/sj.bjc.6604753"


class AssignedBand(NamedTuple):
    """`source` assigns the vibration to a wavenumber. The range around it and the measure are this package's choice."""

    band: Band
    vibration: str
    source: str


class BandSet(NamedTuple):
    """Bands by name, and ratios of them as "top/bottom"."""

    assigned: dict[str, AssignedBand]
    ratios: tuple[str, ...]

    @property
    def bands(self) -> dict[str, Band]:
        return {name: each.band for name, each in self.assigned.items()}


# Narrow bands on the flank of a strong one are taken by depth, since a straight baseline cuts through the flank.
# The range of helix is wide, since a noisy divisor would bias the ratio sheet/helix.
_CELLS = {
    "lipid": AssignedBand(Band((2840, 2863), "depth"), "symmetric CH₂ stretch, 2854", _HENGPRATOM),
    "ester": AssignedBand(Band((1730, 1754), "depth"), "ester C=O stretch, 1740", _HENGPRATOM),
    "nucleic_acid": AssignedBand(Band((1200, 1270), "area", "local"), "antisymmetric PO₂⁻ stretch, 1234", _HENGPRATOM),
    "carbohydrate": AssignedBand(Band((1141, 1165), "depth"), "C-O stretch of glycogen, 1153", _HENGPRATOM),
    "amide_I_position": AssignedBand(Band((1620, 1680), "position"), "amide I, 1647", _HENGPRATOM),
    "sheet": AssignedBand(Band((1616, 1640), "depth"), "amide I of β-sheet, 1626", _INMAN),
    "helix": AssignedBand(Band((1630, 1680), "depth"), "amide I of α-helix, 1655", _BAKER),
    "amide_I": AssignedBand(Band((1600, 1700)), "amide I, 1647", _HENGPRATOM),
    "phosphate": AssignedBand(Band((1185, 1290)), "antisymmetric PO₂⁻ stretch, 1234", _HENGPRATOM),
}
BAND_SETS = {"cells": BandSet(_CELLS, ("sheet/helix", "lipid/amide_I", "phosphate/amide_I"))}
