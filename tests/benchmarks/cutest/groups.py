"""A dense evaluator for SIF groups. S2MPJ's own is so slow that it would hide the solver's time."""

import numpy as np


class Groups:
    """Each entry is ``outer(a @ x - b + weights @ elements(x)) / scale``."""

    def __init__(self, sif, groups):
        groups = [int(group) for group in groups]
        self._sif = sif
        self._linear = np.zeros((len(groups), sif.n))
        self._constants, self._scales = np.zeros(len(groups)), np.ones(len(groups))
        self._outer, self._elements = [], []
        linear = sif.A.toarray() if hasattr(sif, "A") else ()
        for row, group in enumerate(groups):
            if group < len(linear):
                self._linear[row, : linear.shape[1]] = linear[group]
            self._constants[row] = _scalar(_lookup(sif, "gconst", group, 0.0))
            self._scales[row] = _scalar(_lookup(sif, "gscale", group, 1.0)) or 1.0
            if (outer := _lookup(sif, "grftype", group, "TRIVIAL")) != "TRIVIAL":
                self._outer.append((row, getattr(sif, outer), group))
            members = [int(element) for element in _lookup(sif, "grelt", group, ())]
            weights = _lookup(sif, "grelw", group, np.ones(len(members)))
            for element, weight in zip(members, weights, strict=False):
                self._elements.append((row, float(weight), element))
        # Groups share elements, so each is evaluated once and then looked up.
        self._calls = {
            element: (getattr(sif, sif.elftype[element]), np.array(list(sif.elvar[element]), int))
            for _, _, element in self._elements
        }

    def fun(self, x):
        values = {element: _scalar(value) for element, value in self._evaluate(x, outputs=1)}
        sums = self._sums(x, values)
        for row, outer, group in self._outer:
            sums[row] = _scalar(outer(self._sif, 1, sums[row], group))
        return sums / self._scales

    def jac(self, x):
        values, gradients = {}, {}
        for element, (value, gradient) in self._evaluate(x, outputs=2):
            _, variables = self._calls[element]
            values[element] = _scalar(value)
            gradients[element] = np.bincount(
                variables, np.ravel(gradient)[: variables.size], x.size
            )
        sums, jacobian = self._sums(x, values), self._linear.copy()
        for row, weight, element in self._elements:
            jacobian[row] += weight * gradients[element]
        for row, outer, group in self._outer:
            jacobian[row] *= _scalar(outer(self._sif, 2, sums[row], group)[1])
        return jacobian / self._scales[:, None]

    def _evaluate(self, x, outputs):
        column = x[:, None]
        for element, (function, variables) in self._calls.items():
            yield element, function(self._sif, outputs, column[variables], element)

    def _sums(self, x, values):
        nonlinear = [0.0] * len(self._constants)
        for row, weight, element in self._elements:
            nonlinear[row] += weight * values[element]
        return self._linear @ x - self._constants + nonlinear


def _lookup(sif, table, index, default):
    """S2MPJ's tables may be missing, end early, or hold None."""
    entries = getattr(sif, table, ())
    return default if index >= len(entries) or entries[index] is None else entries[index]


def _scalar(value):
    return value if isinstance(value, float) else np.ravel(value)[0]
