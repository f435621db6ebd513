"""A user's code as text, which travels to the workers and is recorded in the store."""

from vgdist.plugins.bases import PointSet, Sampler
from vgdist.plugins.code import Code, blaming
from vgdist.plugins.finding import code_of, is_reference

__all__ = ["Code", "PointSet", "Sampler", "blaming", "code_of", "is_reference"]
