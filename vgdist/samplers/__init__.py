"""Path constructions: uniforms to paths. Each model lists its own; this file needs no compiler."""

from dataclasses import dataclass

from vgdist.models import SamplerEntry
from vgdist.models.variance_gamma import SAMPLERS

# Programs add a sampler of variance gamma through the first two.
__all__ = ["SAMPLERS", "SamplerEntry", "SamplerOptions"]


@dataclass(frozen=True, kw_only=True)
class SamplerOptions:
    """The study keys that only some samplers read."""

    epsilon: float | None = None
    stick_rule: str = "exact"
    stick_probability: float = 0.99998
