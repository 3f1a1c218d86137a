import numpy as np

import jhlib as jh


def test_a_step_draws_numpys_own_numbers():
    ours, theirs = (np.random.Generator(np.random.SFC64(7)) for _ in range(2))
    move = jh.BlackScholes(0.5).move(ours, 0.0, 0.25, 0.125, np.ones(200_000), None)
    expected = 0.09375 + 0.25 * theirs.standard_normal(200_000)
    np.testing.assert_array_equal(move.drift_and_diffusion, expected)
