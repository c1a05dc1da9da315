"""A wider and larger sample of CUTEst, with SLSQP as the only peer."""

from ..page import Report
from .contest import compete, failures, limits, outcomes
from .problems import OPTIMA

SECONDS = 5


def run():
    scores = {"Wide": compete(OPTIMA["wide"], ["ftr", "SLSQP"], SECONDS)}
    return Report(
        [outcomes(scores), limits(SECONDS)], ("optiprofiler",), details=[failures(scores)]
    )
