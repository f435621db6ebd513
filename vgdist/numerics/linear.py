"""A matrix product whose bits, unlike BLAS's, depend on neither the CPU nor its threads."""

import numpy as np

from vgdist.numerics.jit import kernel
from vgdist.numerics.lanes import LANES, fma, spread
from vgdist.numerics.memory import load, store


@kernel
def add_product(matrix: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """out += matrix @ rows, where the columns of `rows` and `out` are paths."""
    width, inner = out.shape[1], matrix.shape[1]
    for i in range(0, width, LANES):
        for row in range(len(matrix)):
            even, odd = load(out, row * width + i), spread(0.0)
            for k in range(1, inner, 2):
                even = fma(load(rows, (k - 1) * width + i), matrix[row, k - 1], even)
                odd = fma(load(rows, k * width + i), matrix[row, k], odd)
            if inner % 2:
                even = fma(load(rows, (inner - 1) * width + i), matrix[row, inner - 1], even)
            store(out, row * width + i, even + odd)
