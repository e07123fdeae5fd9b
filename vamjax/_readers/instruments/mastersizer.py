"""Malvern Mastersizer 2000 and 3000."""

from typing import ClassVar

from .family import Family


class Mastersizer(Family):
    """Its "volume density" is no density, but the percentage up to the next edge."""

    name = "Malvern Mastersizer"
    signatures: ClassVar = [
        (r".*size ?classes.*", r".*volume ?density ?\(%\).*"),
        (r".*% (?:volume|number) in\b.*",),
        (r"result between user sizes.*",),
    ]
    conventions: ClassVar = {
        "size_unit": "um",
        "size_at": "lower",
        "value_form": "per_class",
        "value_unit": "percent",
    }


class MastersizerRecords(Family):
    """Under bare sizes, the values may be of any kind. The stated Dx (50) tells."""

    name = "Malvern Mastersizer"
    signatures: ClassVar = [(r"record number", r"dx ?\(50\).*")]
    conventions: ClassVar = {"size_unit": "um"}
