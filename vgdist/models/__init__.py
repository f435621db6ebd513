"""The laws of the asset's price, one file for each. Nothing here needs a compiler."""

from vgdist.models.base import MODELS, BiasForm, Model, SamplerEntry, model_class
from vgdist.models.bilateral_gamma import BilateralGamma
from vgdist.models.black_scholes import BlackScholes
from vgdist.models.double_gamma import DoubleGamma
from vgdist.models.normal_inverse_gaussian import NormalInverseGaussian
from vgdist.models.variance_gamma import VarianceGamma

MODELS |= {
    law.kind: law for law in (VarianceGamma, BilateralGamma, NormalInverseGaussian, BlackScholes)
}

__all__ = ["MODELS", "BiasForm", "DoubleGamma", "Model", "SamplerEntry", "model_class"]
