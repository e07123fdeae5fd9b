"""The tables of scikit-image's `regionprops_table`: a row for each particle."""

from typing import ClassVar

from .imagej import ImageJ


class ScikitImage(ImageJ):
    """Sizes are in pixels, unless a spacing was given.

    In three dimensions its "area" is a volume, so the equivalent diameter comes first.
    """

    name = "scikit-image"
    signatures: ClassVar = [
        (r"equivalent diameter(?: area)?", r"label|area|centroid-0|eccentricity|perimeter"),
        (r"area", r"centroid-0|bbox-0|eccentricity|axis major length|major axis length"),
    ]
    size_headings = ("equivalent diameter area", "equivalent diameter", "area")
