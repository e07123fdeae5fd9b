"""Differentiable population balances: simulate, fit and sweep particle size distributions.

`__init__.pyi` lists the whole public surface. Names load on first use, so importing the package
costs nothing and changes nothing global.
"""

import lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
