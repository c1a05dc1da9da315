"""Random NumPy programs, each run on the stand-in for w and on real arrays.

The two must agree, or the trace must be refused. Only the tracing is tried: the comparison that
`certify` adds to it would hide its faults. For a long run:

    python -m tests.proof.programs 100000
"""

import random
import re
import sys
import warnings
from collections import Counter

import numpy as np
from scipy import special

from scipy_ftr._inputs.semi_infinite import read_semi_infinite
from scipy_ftr._proof.comparison import compare, evaluate
from scipy_ftr._proof.formula import Formula, Unsupported, ancestors
from scipy_ftr._proof.sampling import Caller
from scipy_ftr._proof.tracing import paths

POINTS = np.array([[0.618], [0.113], [0.371], [0.873], [0.25], [0.5]])

# In a template, $ is a variable, # is one variable throughout, @ is a variable or a number, and
# <word> is one of WORDS[word].
WORDS = {
    "number": "0 1 2 -1 3 0.5 -0.75 1.5 2.0 True False 1j (1+2j) np.float64(0.3) np.int64(2) "
    "np.True_ np.float32(0.5) np.uint8(200) K M K[:,None]",
    "level": "0.25 0.5 0.75 0 1",
    "compare": "< <= > >= == !=",
    "arithmetic": "+ + - * * / ** // % & | ^",
    "type": "float complex bool int np.float32 np.int8 np.uint8 object $.dtype",
    "index": "0 -1 1 ... : None ::-1 1: :1 () ...,0 ...,None 0,... [0] [0,0] [1,0] $ $><level> "
    "...,::-1 :,0 0,$<<level> True",
    "axis": "None 0 -1",
    "order": "'C' 'F' 'K' 'A'",
    "part": "real imag",
    "unary": "abs negative positive square reciprocal sign floor ceil sqrt exp log sin cos tanh "
    "arctan sinh conj real imag angle sinc logical_not invert isfinite isnan fabs rint copy ravel "
    "squeeze transpose flip atleast_1d atleast_2d zeros_like ones_like cumsum cumprod diag diff "
    "trace iscomplexobj isscalar ndim size nan_to_num isreal log10 cbrt sort var argmax",
    "binary": "add subtract multiply divide power float_power maximum minimum fmax hypot arctan2 "
    "heaviside logical_and logical_or logical_xor dot outer inner kron matmul floor_divide "
    "remainder polyval append vdot",
    "reduction": "sum prod mean max min any all cumsum",
    "join": "stack concatenate vstack hstack column_stack array asarray",
    "convert": "asarray array asanyarray ascontiguousarray",
}
EXPRESSIONS = [
    *["@ <arithmetic> $", "$ <arithmetic> @", "$ <compare> <level>", "np.<unary>($)"] * 4,
    *["$[<index>]", "$.<part>", "np.<binary>($, @)", "np.<join>([$, $])", "$"] * 3,
    *["-$", "~$", "abs($)", "$.T", "$.conj()", "$.item()", "$ <compare> $", "$ + 1j * $"],
    *["np.<binary>(@, $)", "np.where($, @, @)", "np.where($ > <level>, @, @)", "K * $", "M * $"],
    *["$.astype(<type>)", "$.astype(<type>, copy=False)", "np.ones_like($, dtype=<type>)"],
    *["np.full_like($, @)", "np.zeros($.shape, <type>)", "np.full(2, $)"],
    *["$.reshape(-1)", "$.reshape(-1, 1)", "$.ravel(<order>)", "$.flatten(<order>)", "$.copy()"],
    *["$.copy(<order>)", "$.reshape(2, -1, order=<order>)", "$.T.reshape(-1)", "$.squeeze()"],
    *["np.<convert>($)", "np.array([$, @])", "np.<convert>($, <type>)", "np.tile($, 2)"],
    *["np.<reduction>($, <axis>)", "$.<reduction>(<axis>)", "np.<reduction>([$, $], axis=0)"],
    *["np.<binary>.reduce($)", "np.<binary>.outer($, @)", "np.linalg.norm($, axis=<axis>)"],
    *["np.clip($, @, @)", "$.clip(min=@)", "$.clip(max=@)", "np.broadcast_to($, (2, 2))"],
    *["np.broadcast_arrays($, $)[0]", "np.einsum('...i->i...', $)", "np.roll($, 1)"],
    *["np.select([$ > <level>, $ > <level>], [@, @], @)", "np.vander($, 3)", "np.take(K, $)"],
    *["np.piecewise($, [$ < <level>], [lambda t: t * @, @])", "np.repeat($, 2, <axis>)"],
    *["np.piecewise($, [$ < <level>, $ < <level>], [@, np.square])", "K[$]", "[0.5, 2][$]"],
    *["np.interp($, [0, 0.4, 0.7], [1, @, 0], right=<number>)", "special.erf($)"],
    *["np.linalg.solve(M + $, K)", "np.linalg.inv(M * $ + 1)", "np.linalg.det(M + $)"],
    *["np.linalg.solve(M, $)", "np.polynomial.Polynomial([1, 2, 3])($)", "np.poly1d(K)($)"],
    *["np.polynomial.chebyshev.chebval($, [1, 2, 3])", "np.polynomial.legendre.legvander($, 2)"],
    *["np.vectorize(lambda t: (t > <level>) <arithmetic> (t <compare> <level>))($)"],
    *["np.vectorize(lambda t: <number> if t > <level> else t <arithmetic> <number>)($)"],
    *["@ if $ > <level> else @", "max($, @)", "sum($)", "len($)", "int($)", "float($)", "not $"],
    *[
        "$ * 2**62 * 2 > 0",
        "np.meshgrid($, K)[0]",
        "np.array([$, $]).T * $",
        "$ and @",
        "isinstance(#, np.ndarray) and # is $",
        "hasattr($, '__len__')",
        "np.iterable($)",
        "isinstance($, float)",
    ],
    *["isinstance($, np.ndarray)", "type($) is np.ndarray", "$.dtype == float", "1 in $"],
]
STATEMENTS = [
    *["$[<index>] = @", "$ <arithmetic>= @", "$[<index>] <arithmetic>= @"] * 4,
    *["$.<part> = @", "$.<part>[<index>] = @", "$[<index>] = $[<index>]", "$.fill(@)"],
    *["np.<binary>($, @, out=$)", "np.<binary>($, @, out=$, where=$ > <level>)"],
    *["np.<binary>($, @, $)", "np.clip($, 0, 0.5, out=$)", "for row in $: row += @"],
    *["#[:] = list(#[::-1])", "#[<index>] = #[<index>]", "#[<index>] += #[<index>]"],
    *["np.concatenate([#[1:], #[:1]], out=#)", "if np.any($ > <level>): $ *= @"],
]
# These must be refused, which ends a program's use, so they are rare.
UNSUPPORTED = [
    *["$.sort()", "$.shape = (-1, 1)", "$.flat[0] = @", "np.copyto($, @)", "np.add.at($, 0, @)"],
    *["np.putmask($, $ > <level>, @)", "$.view()[...] = @", "$.flags.writeable = True"],
]
# How the entries of all variables show in the result. Only the second is allowed for objects.
OBSERVERS = ["((1 + 0.5j) * weighed($)).real", "weighed(abs($ + 0.37))"]
GLOBALS = {"np": np, "special": special}
CONSTANTS = "K, M = np.array([0.5, -2.0]), np.array([[3.0, 0.5], [-0.25, 2.0]])"


def weighed(values):
    return values @ (1 + np.arange(len(values)) / 7)


def program(seed):
    """The source of ``fun(x, w)``, and the keys of its constraint. It runs at the first point."""
    rng = random.Random(seed)
    is_array, is_box = rng.random() < 0.6, rng.random() < 0.15
    w = np.tile(POINTS[0], (2, 1) if is_box else 1)
    w = w if is_array else w[..., 0][()]
    names, lines = ["w"], [CONSTANTS]

    def fill(template):
        while match := re.search(r"<([a-z]+)>", template):
            template = template.replace(match[0], rng.choice(WORDS[match[1]].split()), 1)
        template = template.replace("#", rng.choice(names))
        number = lambda: rng.choice(WORDS["number"].split())  # noqa: E731
        template = re.sub("@", lambda _: rng.choice(["$", number()]), template)
        return re.sub(r"\$", lambda _: rng.choice(names[-3:] + names), template)

    def replayed():
        scope = GLOBALS | {"w": w.copy()}
        exec("\n".join(lines), scope)
        return scope

    scope = replayed()
    for _ in range(rng.randint(3, 12)):
        name = f"v{len(names)}"
        is_statement = len(names) > 1 and rng.random() < 0.4
        statement = rng.choice(STATEMENTS if rng.random() < 0.97 else UNSUPPORTED)
        line = fill(statement if is_statement else f"{name} = {rng.choice(EXPRESSIONS)}")
        try:
            exec(line, scope)
            for each in names if is_statement else [name]:
                assert np.size(scope[each]) <= 8
                assert all(map(np.isscalar, np.ravel(scope[each])))  # not an array within itself
                assert (abs(np.asarray(scope[each], complex)) < 300).all()
            names += [] if is_statement else [name]
            lines.append(line)
        except Exception:
            scope = replayed() if is_statement else scope
    has_objects = re.search(r"array\(|vectorize|vander|np.full\(|\(\[[vw]", "".join(lines[1:]))
    entries = f"np.concatenate([{', '.join(f'np.ravel({name})' for name in names)}])"
    result = OBSERVERS[bool(has_objects)].replace("$", entries)
    source = "\n    ".join(["def fun(x, w):", *lines, f"return {result}"])
    return source, {"vectorized": is_array, "interval": [(0, 1)] * 2 if is_box else (0, 1)}


def outcome(source, keys):
    """One of "agrees", "refused" and "invalid", or else a description of the difference."""
    scope = GLOBALS | {"weighed": weighed, "__name__": "program"}
    exec(source, scope)
    spec = read_semi_infinite({"type": "ineq", "fun": scope["fun"], **keys}, "fun")
    points = np.hstack([POINTS, POINTS[::-1]]) if spec.is_box else POINTS
    try:
        caller = Caller(spec, spec.fun, "fun", np.zeros(0), points)
    except Exception:
        return "invalid"
    try:
        outputs = paths.trace(caller, Formula())[0]
    except Unsupported:
        return "refused"
    caller.takes_arrays = False  # these programs mix the entries of w
    nodes = ancestors(outputs)
    formula = evaluate(nodes, points)[[nodes.index(output) for output in outputs]].T
    if not np.isfinite(formula).any():
        return "refused"
    for point, expected in zip(points, formula, strict=True):
        try:
            actual = caller.values(point)
        except Exception:
            continue  # it has no value there, which `certify` would pass on
        is_close = (abs(actual - expected) <= 1e-9 * (1 + abs(expected))) | ~np.isfinite(expected)
        if not is_close.all() and compare(caller, outputs, point[None], 1e-9).mismatch is not None:
            return f"at w = {point}, the formula gives {expected} and NumPy {actual}"
    return "agrees"


def tally(seeds):
    """The count of each outcome, and a report on each program that differs."""
    counts, reports = Counter(), []
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        for seed in seeds:
            source, keys = program(seed)
            found = outcome(source, keys)
            if found not in ("agrees", "refused", "invalid"):
                reports.append(f"# seed {seed}, {keys}: {found}\n{source}")
                found = "differs"
            counts[found] += 1
    return counts, reports


if __name__ == "__main__":
    counts, reports = tally(range(*map(int, sys.argv[1:])))
    print(*reports, dict(counts), sep="\n\n")
    sys.exit(bool(reports))
