import numpy as np

from vgdist import paths
from vgdist.numerics.recycling import recycled

SHAPE = 64, 1024


def address(array):
    return array.__array_interface__["data"][0]


def test_memory_is_lent_again_once_its_array_is_gone():
    first = address(recycled(*SHAPE))
    in_the_way = [np.empty(SHAPE) for _ in range(4)]  # These would take memory that was freed.
    assert address(recycled(*SHAPE)) == first
    assert first not in map(address, in_the_way)


def test_any_view_keeps_its_memory_from_being_lent():
    for view_of in (lambda a: a[3:5].T[::2], memoryview, lambda a: a.ravel().view(np.int64)):
        array = recycled(*SHAPE)
        array[:] = 0
        view = view_of(array)
        del array
        for _ in range(5):
            recycled(*SHAPE)[:] = 1
        assert not np.asarray(view).any()


def test_paths_that_a_user_keeps_are_not_overwritten():
    times = np.arange(1, 65) / 64
    kept = paths.brownian_paths(np.full((1024, 64), 0.5), times)[:, -1]
    paths.brownian_paths(np.full((1024, 64), 0.9), times)
    assert abs(kept).max() < 1e-13
