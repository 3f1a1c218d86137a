import numpy as np
import pytest

from jhlib.numerics.normal_draws import standard_normals


@pytest.mark.parametrize("bits", [np.random.SFC64, np.random.PCG64])
def test_the_numbers_and_the_state_after_them_are_numpys(bits):
    ours, theirs = (np.random.Generator(bits(7)) for _ in range(2))
    for count in (0, 3, 501, 2_000_000):  # the last has some 500 from the tail
        np.testing.assert_array_equal(standard_normals(ours, count), theirs.standard_normal(count))
        assert ours.integers(100) == theirs.integers(100)  # which leaves half a word over
