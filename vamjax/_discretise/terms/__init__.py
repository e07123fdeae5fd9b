"""Each built-in mechanism on each kind of cells."""

from ..._model import mechanisms as m
from ..._model.mechanisms import term_for
from ..cells import AbstractCells, Line, Pivots, Polynomials
from . import breakage, flow, planar  # noqa: F401
from .aggregation import Merging
from .growth import Advection
from .polynomial_aggregation import PolynomialMerging
from .polynomial_growth import PolynomialAdvection

term_for(m.CollisionalBreakage, AbstractCells)(
    lambda m, cells: breakage.collisional(m.kernel, m.fragments, cells)
)
term_for(m.Breakage, AbstractCells)(lambda m, cells: breakage.linear(m.rate, m.fragments, cells))
term_for(m.Aggregation, Pivots)(lambda m, cells: Merging(m.kernel, cells))
term_for(m.Aggregation, Polynomials)(lambda m, cells: PolynomialMerging(m.kernel, cells))
term_for(m.Growth, Pivots)(lambda m, cells: Advection(m.rate, cells))
term_for(m.Growth, Polynomials)(lambda m, cells: PolynomialAdvection(m.rate, cells))
term_for(m.Nucleation, Line)(lambda m, cells: flow.nucleation(m.rate, m.size, cells))
term_for(m.Inflow, Line)(lambda m, cells: flow.inflow(m.feed, m.rate, cells))
term_for(m.Removal, Line)(lambda m, cells: flow.removal(m.rate, cells))
