"""Large arrays whose memory is used again once nothing refers to them.

The system takes freed memory back, and the page faults on a fresh array cost more than filling it
with paths. A user's code may keep an array for as long as it likes, so one buffer would not do.
"""

import math
import threading
import weakref
from collections import deque

import numpy as np

from vgdist.numerics.memory import aligned

_FEWEST_VALUES = 2**15  # The allocator reuses smaller arrays by itself.
_MOST_VALUES, _MOST_SPARES = 2**21, 3  # So a thread holds on to at most 48 MB.


class _Spares(threading.local):
    """The buffers that this thread has lent and got back."""

    def __init__(self) -> None:
        self.buffers: deque[np.ndarray] = deque(maxlen=_MOST_SPARES)


_spares = _Spares()


class _Loan:
    """The owner of an array's memory, in NumPy's eyes. Every view of the array keeps it alive."""

    def __init__(self, values: np.ndarray) -> None:
        self.__array_interface__ = values.__array_interface__
        self._values = values


def recycled(*shape: int) -> np.ndarray:
    """As `np.empty(shape)`."""
    size, spares = math.prod(shape), _spares.buffers
    if not _FEWEST_VALUES <= size <= _MOST_VALUES:
        return np.empty(shape)
    # A spare that is too small is dropped, so that the spares grow to fit the work.
    if not spares or len(buffer := spares.pop()) < size:
        buffer = aligned(size)
    loan = _Loan(buffer[:size].reshape(shape))
    weakref.finalize(loan, spares.append, buffer)
    return np.asarray(loan)
