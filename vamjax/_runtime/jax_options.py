"""Options of JAX that only buy speed, and that another release of it may lack."""

import contextlib

import jax


def option(name: str) -> object:
    """The option's value, or `None` if this JAX does not have it."""
    try:
        return jax.config.read(name)
    except AttributeError:  # one that has a context manager is an attribute instead
        return getattr(jax.config, name, None)


def set_option(name: str, value: object) -> None:
    """Set the option, if this JAX has it."""
    with contextlib.suppress(AttributeError):
        jax.config.update(name, value)
