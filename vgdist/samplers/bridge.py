"""`dgbs`: bridges of P and N (Avramidis, L'Ecuyer and Tremblay 2003, figure 4).

This form returns whole paths. Options are priced by `pruned`, which makes the same splits.
"""

from vgdist.samplers.base import Increments, Sampler, Uniforms


class DoubleGammaBridge(Sampler):
    def increments(self, uniforms: Uniforms) -> Increments:
        u = uniforms.coordinates(self.dimension)
        nu, (up, down) = self.process.nu, self.process.scales
        return self.grid.gamma_bridge(u[::2], nu, up), self.grid.gamma_bridge(u[1::2], nu, down)
