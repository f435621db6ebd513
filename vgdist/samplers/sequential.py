"""`dgss`: P and N step by step (Avramidis, L'Ecuyer and Tremblay 2003)."""

from vgdist.samplers.base import Increments, Sampler, Uniforms


class DoubleGammaSequence(Sampler):
    def increments(self, uniforms: Uniforms) -> Increments:
        u = uniforms.coordinates(self.dimension)
        sides = zip((u[::2], u[1::2]), self.process.nus, self.process.scales, strict=True)
        up, down = (self.grid.gamma_sequence(*side) for side in sides)
        return up, down
