"""Path constructions: uniforms to paths. This file lists them and needs no compiler."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SamplerEntry:
    target: str  # module:class, inside this package
    bounds: bool = False  # builds P and N, so the low and high estimators apply
    nests: bool = False  # a coarser level is the finer path at fewer dates
    approximate: bool = False  # the law at the sampled dates is not exact
    max_steps: int = 2**20


@dataclass(frozen=True, kw_only=True)
class SamplerOptions:
    """The study keys that only some samplers read."""

    epsilon: float | None = None
    stick_rule: str = "exact"
    stick_probability: float = 0.99998


SAMPLERS = {
    "dgbs": SamplerEntry("bridge:DoubleGammaBridge", bounds=True, nests=True),
    "dgss": SamplerEntry("sequential:DoubleGammaSequence", bounds=True),
    "bgbs": SamplerEntry("subordinated:BrownianGammaBridge", nests=True),
    "bgss": SamplerEntry("subordinated:BrownianGammaSequence"),
    "bgbs-blocked": SamplerEntry("subordinated:BlockedBridge"),
    "bgss-blocked": SamplerEntry("subordinated:BlockedSequence"),
    "dg-pcas": SamplerEntry("pca:DoubleGammaSequence", bounds=True, max_steps=4096),
    "dg-pcab": SamplerEntry("pca:DoubleGammaBridge", bounds=True, max_steps=4096),
    "bg-pcas": SamplerEntry("pca:BrownianGammaSequence", max_steps=1024),
    "bg-pcab": SamplerEntry("pca:BrownianGammaBridge", max_steps=1024),
    "dirichlet": SamplerEntry("dirichlet:Dirichlet", bounds=True),
    "dirbs": SamplerEntry("dirbs:DirichletBridge", bounds=True, approximate=True),
    "sticks": SamplerEntry("sticks:Sticks", bounds=True, nests=True),
    "poisson": SamplerEntry("poisson:CompoundPoisson", nests=True, approximate=True),
}
