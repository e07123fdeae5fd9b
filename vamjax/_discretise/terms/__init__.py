"""Each built-in mechanism on each kind of cells. Importing a module registers its terms."""

from . import aggregation, breakage, flow, growth, planar, polynomial_aggregation  # noqa: F401
