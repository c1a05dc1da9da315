"""The import of `qpsolvers`, which looks for each of its backends."""

import sys
from importlib.util import find_spec

__all__ = ["qpsolvers"]

# qpsolvers loads JAX, which takes a second, before it finds that jaxopt is missing. An entry of
# None has it find that out at once.
_ON_JAX = "qpsolvers.solvers.jaxopt_osqp_"
if _is_skipped := "qpsolvers" not in sys.modules and find_spec("jaxopt") is None:
    sys.modules[_ON_JAX] = None  # type: ignore[assignment]
try:
    import qpsolvers
finally:
    if _is_skipped:
        del sys.modules[_ON_JAX]
