"""For what is out of reach, a way to write it that can be proved."""

_SPLINE = (
    "write a spline as np.select over np.polyval of its pieces, and a table as np.interp "
    "(see docs/certify.md)"
)
_DIGITAL = "write the response as np.exp(-1j * np.outer(w, np.arange(len(b)))) @ b, and so for a"
_ANALOG = "write the response as np.polyval(b, 1j * w) / np.polyval(a, 1j * w)"
_STATE_SPACE = "C @ np.linalg.solve(1j * w[:, None, None] * np.eye(n) - A, B[None])"
_SIMULATION = "write the solution in closed form, as a sum of np.exp(pole * w)"
_TENSORS = "JAX and PyTorch cannot be followed, so write the function in NumPy, with its weights"
_QUADRATURE = "write the integral in closed form, or as a sum with fixed nodes and weights"

# The first of these words that is part of the name of the operation chooses the advice.
_ADVICE = {
    **dict.fromkeys(["jax", "torch"], _TENSORS),
    "scipy.interpolate": _SPLINE,
    "freqz": _DIGITAL,
    "dfreqresp": _DIGITAL,
    "freqs": _ANALOG,
    **dict.fromkeys(["freqresp", "bode", "control."], f"{_ANALOG}, or as {_STATE_SPACE}"),
    "quad": _QUADRATURE,
    **dict.fromkeys(["scipy.integrate", "scipy.signal", "expm"], _SIMULATION),
    **dict.fromkeys(
        ["eig", "svd"], "write it in closed form, or as a bound on v @ A(w) @ v with v in the box"
    ),
    "scipy.linalg": "use np.linalg.solve, inv or det",
    "scipy.stats": "write the distribution with np.exp and scipy.special.ndtr",
    "i0": "use scipy.special.i0",
    "unwrap": "add up the np.angle of each factor",
    **dict.fromkeys(["searchsorted", "digitize"], "use np.select or np.interp"),
    **dict.fromkeys(["round", "rint"], "use np.floor(a + 0.5)"),
    "nan_to_num": "use np.where with a condition on w",
}
_GENERAL = "use the operations that docs/certify.md lists"


def with_advice(operation: str, library_call: str | None = None) -> str:
    """Add advice to a refusal, which was met inside the `library_call` if there is one."""
    named = library_call or operation.partition(";")[0]
    advice = next((advice for word, advice in _ADVICE.items() if word in named), None)
    if advice:
        return f"{named}; {advice}"
    if library_call and library_call not in operation:
        return f"in {library_call}, {operation.partition(';')[0]}; {_GENERAL}"
    return operation if ";" in operation else f"{operation}; {_GENERAL}"
