"""What it costs to follow P − N closely: which steps can be left whole, and how many cannot."""

import math

from vgdist.models.double_gamma import GammaLaw

# Measured: making a step for an extreme costs about as much as searching this many of an average's.
_CROWD = 16
_DROPPED_ERROR = 5e-12  # half of the 1e-11 by which pruning may move a result


def negligible(law: GammaLaw) -> float:
    """A step whose share of the time, times its increments, is below this need not be split.

    About 4·T/ν steps lie just below the limit, and each moves an average by less than the
    limit. The divisor is four times that count, with a floor for small shapes.
    """
    return _DROPPED_ERROR / (8 + 16 * law.shape)


def live_for_average(law: GammaLaw, steps: int) -> float:
    """About how many of `steps` equal steps an average needs to split.

    Those are the steps that hold a jump above some size ε. A process has β·E₁(ε/b) ≈ β·log(b/ε) of
    them, and they fall on the steps at random.
    """
    smallest = negligible(law) * steps
    sides = zip(law.shapes, law.scales, strict=True)
    jumps = sum(shape * math.log1p(scale / smallest) for shape, scale in sides)
    return -steps * math.expm1(-jumps / steps)


def live_for_extreme(law: GammaLaw, steps: int) -> float:
    """About how many could hold a new extreme: those whose increments span the gap to it.

    A rough fit that steers speed alone: the two beside the extreme, more while a step holds many
    jumps, and a few at rival peaks.
    """
    return min(steps, 2 + 2 * law.shape / steps + math.log1p(law.shape))


def crowds_out_extremes(law: GammaLaw, steps: int) -> bool:
    """Whether extremes are cheaper on a walk of their own than on an average's."""
    levels = (2**depth for depth in range(steps.bit_length()))
    return any(live_for_average(law, m) > _CROWD * live_for_extreme(law, m) for m in levels)
