"""Stage 6: the final sample, and the interval that comes from it.

Its randomizations are new. Stopping as soon as an interval happens to look narrow would make it
cover too rarely, so the sizes are settled beforehand, and a sample is only ever added to.
"""

from dataclasses import dataclass, replace
from functools import cached_property

from vgdist.analysis.intervals import half_width
from vgdist.analysis.sizes import rarest_seen
from vgdist.pricing.budget import SamplingBudget
from vgdist.pricing.depth import upper_bound
from vgdist.pricing.sizes import SizeChoice
from vgdist.simulation.reduction.pilot import ENOUGH_EFFECTIVE_PATHS
from vgdist.simulation.summands import Sample

_MOST_TOP_UPS = 24  # Each adds a third, so these allow a thousand times the planned sample.


@dataclass(frozen=True)
class Estimate:
    """A sample of each summand, and the part of the bias that pilots had to estimate."""

    samples: list[Sample]
    estimated_bias: float
    confidence: float

    @property
    def value(self) -> float:
        return float(sum(sample.means.mean() for sample in self.samples))

    @cached_property
    def bias_bound(self) -> float:
        return self.estimated_bias + upper_bound(self.samples[-1].gaps)

    @cached_property
    def half_width(self) -> float:
        first = self.samples[0]
        width = half_width(*(sample.means for sample in self.samples), confidence=self.confidence)
        # Controls can be exact on all but paths so rare that the sample has none of them.
        floor = rarest_seen(first.paths, self.confidence) * first.summand.uncontrolled
        return max(float(width), floor) + self._unseen

    def meets(self, tolerance: float) -> bool:
        return self.half_width + self.bias_bound <= tolerance

    @property
    def is_certain(self) -> bool:
        """Whether the terms settle the payment, so that there is nothing to sample."""
        summand = self.samples[0].summand
        return summand.contract.certain_payment(summand.model) is not None

    @property
    def rests_on_few_paths(self) -> bool:
        return self.samples[0].effective_paths < ENOUGH_EFFECTIVE_PATHS and not self.is_certain

    @property
    def _unseen(self) -> float:
        """What no spread between replicates shows: rounding, and outcomes that are too rare."""
        if self.is_certain:
            return 0.0
        first = self.samples[0]
        contract, model, unseen = (
            first.summand.contract,
            first.summand.model,
            first.summand.rounding,
        )
        if self.rests_on_few_paths:
            unseen += rarest_seen(first.paths, self.confidence) * contract.typical_payment(model)
        return unseen * model.discount + first.at_the_edge


def final_estimate(
    sizes: SizeChoice,
    estimated_bias: float,
    tolerance: float,
    confidence: float,
    budget: SamplingBudget,
) -> Estimate:
    """Draw what was planned, and add to it while that can meet the tolerance."""
    samples = sizes.pilots
    if budget.time_left >= 0:
        plan = zip(sizes.pilots, sizes.sizes, sizes.replicates, strict=True)
        samples = [budget.draw(old.summand, n, budget.new_names(count)) for old, n, count in plan]
    estimate = Estimate(list(samples), estimated_bias, confidence)
    for _ in range(_MOST_TOP_UPS):
        beyond_help = estimate.bias_bound + estimate.samples[0].at_the_edge > tolerance
        if estimate.meets(tolerance) or beyond_help:
            break
        if (more := _topped_up(estimate.samples, budget)) is None:
            break
        estimate = replace(estimate, samples=more)
    return estimate


def _topped_up(samples: list[Sample], budget: SamplingBudget) -> list[Sample] | None:
    """Add randomizations where they help most. Returns None if there is no time for that."""

    def benefit(i: int) -> float:
        return samples[i].variance / (samples[i].paths * samples[i].summand.cost)

    index = max(range(len(samples)), key=benefit)
    sample = samples[index]
    count = len(sample.means) // 3
    if budget.seconds([sample.summand], [sample.n], count) > budget.time_left:
        return None
    larger = sample.joined(budget.draw(sample.summand, sample.n, budget.new_names(count)))
    return [larger if one is sample else one for one in samples]
