"""The one switch for what is private or experimental in JAX and XLA.

XLA aborts the process on a flag that it does not know, and on some programs that it is asked to
fuse. So these features are on only for releases that have passed the tests. They only add speed.
"""

import os

import jax
import jaxlib

# To add one, run `make newest` and the studies in tests/runtime with VAMJAX_JAX_INTERNALS=1.
# With 0.12.1 they fail: `jax.grad` refuses the types of what a loaded executable returns.
TESTED = {"0.10.2"}

_stated = os.environ.get("VAMJAX_JAX_INTERNALS")
ON = _stated == "1" if _stated in ("0", "1") else {jax.__version__, jaxlib.__version__} <= TESTED
