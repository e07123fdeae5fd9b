"""Readers for families of instruments, chosen by what their exports show."""

from .. import words
from ..cells import CellArray
from . import images, malvern, others, tsi
from .family import Family

_WORDS = 3000  # distinct ones, among which a signature is looked for
_FAMILIES = [
    malvern.Mastersizer(),
    malvern.MastersizerRecords(),
    malvern.Zetasizer(),
    malvern.NanoSight(),
    others.Coulter(),
    others.Horiba(),
    others.Camsizer(),
    tsi.APS(),
    tsi.LoggedOPS(),
    tsi.ExportedOPS(),
    tsi.FMPS(),
    tsi.NanoScan(),
    tsi.SMPS(),
    others.Grimm(),
    others.ELPI(),
    images.ScikitImage(),
    images.ImageJ(),
]


def recognise(sheet: CellArray) -> Family:
    """The first family whose signature the sheet shows, or one with no conventions."""
    texts = list(dict.fromkeys(sheet.text[sheet.is_word]))[:_WORDS]
    shown = "\n".join(map(words.plain, texts))
    return next((family for family in _FAMILIES if family.is_shown_by(shown)), Family())
