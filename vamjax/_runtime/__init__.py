"""Compiling, the cache of compiled code, and all use of the unstable parts of JAX and XLA."""
