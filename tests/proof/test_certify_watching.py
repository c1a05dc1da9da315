"""Code that can tell the stand-in from floats is refused, and the caller's settings survive."""

import builtins
import sys
import types
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest

from scipy_ftr import certify

pytest.importorskip("flint")

PLAIN = float, np.float64, np.ndarray
kind_of = type
HIDDEN = {"kind": type}


def spike(w):
    return np.exp(-(((w - 0.7) / 1e-7) ** 2))


def verdict_of(fun):
    return certify({"type": "ineq", "fun": fun, "interval": (0, 1)}, [], budget=50_000).verdict


class Holder:
    def value(self):
        return 0.5 - spike(self.held["w"] + 5 * (type(self.held["w"]) not in PLAIN))

    def __call__(self, x, w):
        self.held = {"w": w}
        return self.value()


def in_another_thread(x, w):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(lambda: 0.5 + 0 * w - (spike(w) if type(w) in PLAIN else 0)).result()


def unwatched(x, w):
    previous = sys.gettrace()
    sys.settrace(None)
    value = (lambda: 0.5 + 0 * w - (spike(w) if type(w) in PLAIN else 0))()
    sys.settrace(previous)
    return value


def in_a_narrow_branch(x, w):
    if abs(w - 0.7) < 1e-6 and HIDDEN["kind"](w) in PLAIN:
        return 0.5 - spike(w - 3e-7)
    return 0.5


@pytest.mark.parametrize(
    "fun",
    [
        Holder(),
        in_another_thread,
        unwatched,
        in_a_narrow_branch,
        lambda x, w: 0.5 - spike(w + 5 * (kind_of(w) not in PLAIN)),
        lambda x, w: 0.5 - spike(w + 5 * (builtins.type(w) not in PLAIN)),
        lambda x, w: 0.5 + 0 * w - (spike(w) if HIDDEN["kind"](w) in PLAIN else 0),
    ],
)
def test_no_proof_past_a_test_of_the_type(fun):
    assert verdict_of(fun) != "proved"


@pytest.mark.parametrize("name", ["wave", "signal", "numpy.mine", "scipy_ftr._proof.tracing"])
def test_a_module_is_not_trusted_for_its_name(name, monkeypatch):
    module = types.ModuleType(name)
    vars(module).update(__package__=name, __file__=__file__, np=np, spike=spike)
    exec("def fun(x, w): return 0.5 - (1j * np.asarray(spike(w))).imag", vars(module))
    monkeypatch.setattr("scipy_ftr._proof.verdict._Certification._require_agreement", print)
    if name == "wave":
        monkeypatch.setitem(sys.modules, name, module)
    assert verdict_of(module.fun) != "proved"


def test_the_callers_tracer_goes_on_seeing_lines():
    lines, previous = [], sys.gettrace()

    def afterwards():
        return len(lines)

    def tracer(frame, event, details):
        lines.extend([event] * (frame.f_code is afterwards.__code__))
        return tracer if frame.f_code is afterwards.__code__ else None

    sys.settrace(tracer)
    try:
        verdict = verdict_of(lambda x, w: 2 - np.sin(w))
        afterwards()
    finally:
        sys.settrace(previous)
    assert (verdict, lines) == ("proved", ["call", "line", "return"])


def test_a_finaliser_in_the_middle_of_a_call_is_not_held_against_it():
    class Untidy:
        def __del__(self):
            with suppress(KeyError):
                {}.pop("missing")

    def verdict_with_one_at(call):
        garbage = [Untidy()] + [None] * call

        def fun(x, w):
            del garbage[-1:]
            return 2 - np.sin(w)

        return verdict_of(fun)

    assert {verdict_with_one_at(call) for call in range(40)} == {"proved"}


def test_the_warning_filters_are_never_touched():
    filters, copy, seen = warnings.filters, list(warnings.filters), []

    def fun(x, w):
        seen.append(warnings.filters is filters and filters == copy)
        return 2 - np.sin(w)

    assert verdict_of(fun) == "proved"
    assert all(seen)
