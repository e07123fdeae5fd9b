"""The schemes that a case file can name."""

from .vam import VAM

__all__ = ["VAM"]
