import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from vgdist.analysis.intervals import half_width


def test_symmetric_groups_give_students_interval_with_the_fewest_degrees():
    few, many = [1.0, 2.0, np.nan, 3.0], np.arange(9.0)
    error = np.hypot(stats.sem(few, nan_policy="omit"), stats.sem(many))
    assert half_width(few, many, confidence=0.9) == pytest.approx(stats.t.ppf(0.95, 2) * error)


def test_a_sum_of_skewed_groups_is_covered_without_padding():
    rng = np.random.default_rng(0)
    first, second = rng.gamma(1, size=(4000, 16)), 3 * rng.gamma(0.5, size=(4000, 32))
    error = abs(first.mean(-1) + second.mean(-1) - 2.5)
    assert 0.945 <= (error <= half_width(first, second)).mean() <= 0.975


def test_a_constant_has_no_width_and_one_replicate_has_no_interval():
    assert half_width([2.0, 2.0, 2.0]) == 0
    assert np.isnan(half_width([1.0, 2.0], [3.0]))


def test_the_interval_needs_no_xarray():
    code = "import sys, vgdist.analysis.intervals; sys.exit('xarray' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
