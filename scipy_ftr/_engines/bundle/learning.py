"""What the samples have taught: the cuts, and the norm in which steps are kept short."""

from dataclasses import replace

import numpy as np

from ..._base.arrays import Array, Indices
from ..._base.kernels import norm
from ..._problem.model import Model, Point
from ..._problem.problem import Problem
from .bundle import Bundle, Cuts
from .functions import Functions
from .metric import Metric
from .sampling import Sample, Sampler
from .subproblem import Subproblem

_TELLING = 30.0  # errors of the gradients, that a change in them must exceed
_PROBE, _PROBES = 1e-4, 50  # for a concave kink: how far in sizes, and how many more than n
_MEMORY = 0.9  # the share of the steepest slopes that outlasts a sample


class Learner:
    def __init__(self, problem: Problem, sampler: Sampler, first: Sample, catol: float) -> None:
        self._problem, self.sampler, self._last = problem, sampler, first
        self.functions = Functions(first.model, sampler.sizes, catol)
        cuts = self.functions.cuts(first, np.zeros(first.model.c.size), with_skeleton=True)
        self.bundle = Bundle(cuts)
        self.jumps = np.zeros(self.functions.is_cut.size)  # between the last two samples
        self._random = np.random.default_rng(0)
        self._escape: Array | None = None  # the last probe that crossed a concave kink
        self.metric = Metric(problem.n)
        self.slopes = abs(cuts.slope[0])  # of the Lagrangian's terms, at their steepest of late

    def model_at(self, point: Point) -> Model:
        """Return the last sample's derivatives, with the values at the point beside it."""
        model = self._last.model
        return replace(model, point=point, c=self._problem.row_values(point, model.rows))

    def subproblem(self, model: Model) -> Subproblem:
        variables = self._problem.variables
        return Subproblem(self.bundle, self.functions, model, (variables.lb, variables.ub))

    def learn(
        self, point: Point, centre: Point, multipliers: Array, forces: Array, at_stake: float
    ) -> Indices | None:
        """Sample beside the point. Returns the functions that showed a kink, or None on failure.

        The `multipliers` are by row, and the `forces` by function.
        """
        functions, bundle = self.functions, self.bundle
        offsets = self.sampler.offsets(point, self.slopes, at_stake)
        if (sample := self.sampler.beside(point.x, offsets)) is None:
            return None
        sample = self.sampler.refined(sample, self.metric.long_axes, offsets.spacing)
        bundle.weighting = self.metric.error_weighting
        self.jumps = functions.jumps(self._last, sample)
        was_smooth = functions.is_smooth_row
        kinks = functions.find_kinks(self._last, sample)
        earlier = functions.cuts(self._last, multipliers)
        if (rows := was_smooth & ~functions.is_smooth_row).any():
            bundle.cuts = bundle.cuts.take(abs(bundle.cuts.weights).dot(rows) == 0.0)
            bundle.add(earlier)
        bundle.add(cuts := functions.cuts(sample, multipliers))
        for each in (point, sample.model.point, centre):
            bundle.check_against(functions.reading(each))

        before, after = _highest(earlier), _highest(cuts)
        old, new = forces[before.function], forces[after.function]
        change = new.dot(after.slope) - old.dot(before.slope)
        if norm(change) > _TELLING * (new.dot(after.error) + old.dot(before.error)):
            self.metric.dilate(change)
        self.slopes = np.maximum(new.dot(abs(after.slope)), _MEMORY * self.slopes)
        self._last = sample
        return kinks

    def check_farthest(self, shares: Array, centre: Point) -> None:
        """Test the farthest cut with a multiplier half way there, where concavity shows most."""
        cuts, functions = self.bundle.cuts, self.functions
        places = cuts.place[shares[: cuts.value.size] > 0.0]
        if len(places):
            farthest = places[abs(places - centre.x / functions.sizes).max(axis=1).argmax()]
            half_way = self._problem.variables.clip(0.5 * (centre.x + farthest * functions.sizes))
            self.bundle.check_against(functions.reading(self._problem.evaluate(half_way)))

    def across_concave_kink(self, shares: Array, centre: Point) -> Array | None:
        """Look for a short move that takes a function below a cut with these multipliers.

        The slopes on the two sides of such a kink can blend to nothing where f still falls.
        """
        functions, chosen = self.functions, shares[: self.bundle.cuts.value.size] > 0.0
        moves = self._random.standard_normal((_PROBES + centre.x.size, centre.x.size))
        if self._escape is not None:  # that side may have been the uphill one
            moves[0] = -self._escape
        for move in moves:
            x = self._problem.variables.moved(centre.x, move * _PROBE * functions.sizes)
            point = self._problem.evaluate(x)
            if self.bundle.is_belied(functions.reading(point), chosen):
                self._escape = move
                return point.x - centre.x
        return None

    def forget(self, multipliers: Array) -> None:
        """Drop all cuts but those of the last sample."""
        self.bundle.cuts = self.functions.cuts(self._last, multipliers, with_skeleton=True)

    def hold_other_side(self, row: int) -> None:
        """Hold an equality with kinks on its other side."""
        self.functions.signs[row] *= -1.0
        self.bundle.cuts = self.bundle.cuts.take(self.bundle.cuts.function != 1 + row)
        self.bundle.add(self.functions.cuts(self._last, np.zeros(self._last.model.c.size)))


def _highest(cuts: Cuts) -> Cuts:
    """Pick the highest cut of each function, among those of one sample."""
    order = np.lexsort((-cuts.value, cuts.function))
    return cuts.take(order[np.unique(cuts.function[order], return_index=True)[1]])
