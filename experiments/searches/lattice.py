"""Print the generating vector of `lattice`, found component by component.

The method is the fast embedded search of Cools, Kuo and Nuyens (2006). Up to sign, the odd
numbers modulo 2^t are the powers of 5, so the errors of all candidates are circular correlations.
docs/point-searches.md states the criterion.
"""

import argparse
import random
from collections.abc import Iterator

import numpy as np
from scipy.fft import irfft, rfft

SMALLEST_BITS, MAIN_BITS = 4, 10
SMALL_SIZE_SHARE = 0.25  # how much a size below 2^MAIN_BITS counts


def weight(coordinate: int) -> float:
    """The two coordinates of a bridge's split matter equally."""
    return 0.25 / (coordinate // 2 + 1) ** 1.5


def omega(x: np.ndarray) -> np.ndarray:
    """Σ exp(2πihx)/h² over h ≠ 0."""
    return 2 * np.pi**2 * (x * (x - 1) + 1 / 6)


def components(dimension: int, bits: int) -> Iterator[int]:
    powers = np.array([pow(5, i, 2**bits) for i in range(2 ** (bits - 2))])
    # Shell t holds the points whose denominator is exactly 2^t, one of each pair ±x.
    kernels = {t: omega(powers[: 2 ** (t - 2)] % 2**t / 2**t) for t in range(2, bits + 1)}
    spectra = {t: rfft(kernel) for t, kernel in kernels.items()}
    products = {t: np.ones_like(kernel) for t, kernel in kernels.items()}
    fixed_kernel, fixed_product = omega(np.array([0, 0.5])), np.ones(2)
    chosen: list[int] = []
    for coordinate in range(dimension):
        added, score = np.array([fixed_kernel @ fixed_product]), np.zeros(1)
        for t, product in products.items():
            size = len(product)
            shell = (
                irfft(rfft(product).conj() * spectra[t], size) if size > 1 else product * kernels[t]
            )
            added, score = np.tile(added, size // len(added)), np.tile(score, size // len(score))
            added += 2 * shell
            if t >= SMALLEST_BITS:
                score += added / added.min() * (1 if t >= MAIN_BITS else SMALL_SIZE_SHARE)
        # Small weights would tolerate repeats. Forbid them at every size with room to spare.
        classes = min(2 << coordinate.bit_length(), len(score))
        score.reshape(-1, classes)[:, np.array(chosen, int) % classes] = np.inf
        best = int(score.argmin()) if coordinate else 0
        chosen.append(best)
        fixed_product *= 1 + weight(coordinate) * fixed_kernel
        for t, product in products.items():
            product *= 1 + weight(coordinate) * np.roll(kernels[t], -best)
        yield int(powers[best])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dimension", type=int, default=4096)
    parser.add_argument("--bits", type=int, default=20, help="search sizes up to 2^bits")
    options = parser.parse_args()
    rng = random.Random(0)
    print("# The generating vector of `lattice`, from experiments/searches/lattice.py.")
    for coordinate, z in enumerate(components(options.dimension, options.bits)):
        # Random high bits: with zeros there, larger lattices would keep every short dual vector.
        high = int(rng.random() * 2 ** (32 - options.bits)) if coordinate else 0
        print(high << options.bits | z)


if __name__ == "__main__":
    main()
