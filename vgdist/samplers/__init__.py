"""Path constructions: uniforms to paths. This file lists them and needs no compiler."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SamplerEntry:
    target: str  # module:class
    bounds: bool = False  # builds P and N, so the low and high estimators apply
    nests: bool = False  # a coarser level is the finer path at fewer dates
    approximate: bool = False  # the law at the sampled dates is not exact
    max_steps: int = 2**30


@dataclass(frozen=True, kw_only=True)
class SamplerOptions:
    """The study keys that only some samplers read."""

    epsilon: float | None = None
    stick_rule: str = "exact"
    stick_probability: float = 0.99998


SAMPLERS = {
    "dgbs": SamplerEntry("vgdist.samplers.bridge:DoubleGammaBridge", bounds=True, nests=True),
    "dgss": SamplerEntry("vgdist.samplers.sequential:DoubleGammaSequence", bounds=True),
    "bgbs": SamplerEntry("vgdist.samplers.subordinated:BrownianGammaBridge", nests=True),
    "bgss": SamplerEntry("vgdist.samplers.subordinated:BrownianGammaSequence"),
    "bgbs-blocked": SamplerEntry("vgdist.samplers.subordinated:BlockedBridge"),
    "bgss-blocked": SamplerEntry("vgdist.samplers.subordinated:BlockedSequence"),
    "dg-pcas": SamplerEntry("vgdist.samplers.pca:DoubleGammaSequence", bounds=True, max_steps=4096),
    "dg-pcab": SamplerEntry("vgdist.samplers.pca:DoubleGammaBridge", bounds=True, max_steps=4096),
    "bg-pcas": SamplerEntry("vgdist.samplers.pca:BrownianGammaSequence", max_steps=1024),
    "bg-pcab": SamplerEntry("vgdist.samplers.pca:BrownianGammaBridge", max_steps=1024),
    "dirichlet": SamplerEntry("vgdist.samplers.dirichlet:Dirichlet", bounds=True),
    "dirbs": SamplerEntry("vgdist.samplers.dirbs:DirichletBridge", bounds=True, approximate=True),
    "sticks": SamplerEntry("vgdist.samplers.sticks:Sticks", bounds=True, nests=True),
    "poisson": SamplerEntry(
        "vgdist.samplers.poisson:CompoundPoisson", nests=True, approximate=True
    ),
}
