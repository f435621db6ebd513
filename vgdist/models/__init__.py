"""The laws of the asset's price, one file for each. Nothing here needs a compiler."""

from vgdist.models.base import MODELS, BiasForm, Model, SamplerEntry, model_class
from vgdist.models.double_gamma import DoubleGamma
from vgdist.models.variance_gamma import VarianceGamma

MODELS |= {law.kind: law for law in (VarianceGamma,)}

__all__ = ["MODELS", "BiasForm", "DoubleGamma", "Model", "SamplerEntry", "model_class"]
