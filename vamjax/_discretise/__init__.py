"""How a model lands on a grid: the schemes, each mechanism's term, and their sum."""

from . import terms  # noqa: F401  (which registers the term of each built-in mechanism)
