"""The sources from which the solver's tolerances are derived.

The other sources are the options `ftol` and `catol`, and the noise that a run measures.
"""

from .arrays import EPS

# Rounding errors, relative to the magnitudes of the terms that a function adds up.
SUM_ROUNDING = 4 * EPS  # a short sum is good to a few units in its last place
DIFFERENCE_ROUNDING = 8 * SUM_ROUNDING  # a second difference weighs four values, and doubles one
LONG_SUM_ROUNDING = 100 * EPS  # a bound that also holds for thousands of terms

# Relative steps that balance the truncation error of a difference against its rounding.
FORWARD_STEP = EPS**0.5
CENTRAL_STEP = EPS ** (1 / 3)

# Multiples of an error. Errors are estimated from a few samples, so only to a factor of about 3.
VISIBLE = 3.0  # a smaller signal may be nothing but the error
FIRM = 10.0  # a larger signal has the right sign
CLEAR = 30.0  # a larger signal has about the right size

NOISE_ALLOWANCE = 100.0  # times catol: noise may excuse this much, which is SLSQP's own tolerance

UNBOUNDED = 1e20  # a run that fails after growth by this factor has no end, as IPOPT holds too
OUT_OF_SIGHT = UNBOUNDED**2  # no unit accounts for such growth; a star weighs 1e30 kilograms
HUGE = 1e150  # stands for infinity, and can still be squared
TINY = 1e-300  # keeps a divisor from 0, and is still a normal number
