"""`dgss`: P and N step by step (Avramidis, L'Ecuyer and Tremblay 2003)."""

from vgdist.samplers.base import Increments, Sampler, Uniforms


class DoubleGammaSequence(Sampler):
    def increments(self, uniforms: Uniforms) -> Increments:
        u = uniforms.coordinates(self.dimension)
        nu, (up, down) = self.process.nu, self.process.scales
        return self.grid.gamma_sequence(u[::2], nu, up), self.grid.gamma_sequence(u[1::2], nu, down)
