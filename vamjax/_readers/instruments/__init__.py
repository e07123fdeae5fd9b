"""Readers for families of instruments, one to a file, chosen by what their exports show."""

from .. import words
from ..cells import Cells
from . import (
    camsizer,
    coulter,
    elpi,
    grimm,
    horiba,
    imagej,
    mastersizer,
    nanosight,
    scikit_image,
    tsi_aps,
    tsi_fmps,
    tsi_nanoscan,
    tsi_ops,
    tsi_smps,
    zetasizer,
)
from .family import Family

_WORDS = 3000  # distinct ones, among which a signature is looked for
_FAMILIES = [
    mastersizer.Mastersizer(),
    mastersizer.MastersizerRecords(),
    zetasizer.Zetasizer(),
    nanosight.NanoSight(),
    coulter.Coulter(),
    horiba.Horiba(),
    camsizer.Camsizer(),
    tsi_aps.APS(),
    tsi_ops.LoggedOPS(),
    tsi_ops.ExportedOPS(),
    tsi_fmps.FMPS(),
    tsi_nanoscan.NanoScan(),
    tsi_smps.SMPS(),
    grimm.Grimm(),
    elpi.ELPI(),
    scikit_image.ScikitImage(),
    imagej.ImageJ(),
]


def recognise(sheet: Cells) -> Family:
    """The first family whose signature the sheet shows, or one with no conventions."""
    texts = list(dict.fromkeys(sheet.text[sheet.is_word]))[:_WORDS]
    shown = "\n".join(map(words.plain, texts))
    return next((family for family in _FAMILIES if family.is_shown_by(shown)), Family())
