import numpy as np
import pytest

from rtbss.dsp import presence
from rtbss.dsp.jit.compiler import lean_kernel
from rtbss.dsp.jit.lanes import LANES, Lanes
from tests.dsp.plain import noise


@lean_kernel
def in_block(powers, slow, bleed, steady):
    return presence.presence_in_block(powers, slow, bleed, steady)


def test_the_kernel_equals_plain_numpy():
    powers, slow, bleed, steady = np.exp(noise(4, 3, LANES))
    bleed, steady = bleed / 3, steady / 10
    weights = powers**0.25 * slow / (slow + 4 * steady)
    beyond = np.average(np.maximum(1 - np.sqrt((bleed + 2 * steady) / powers), 0), weights=weights)
    expected = np.interp(beyond, [presence._ABSENT, presence._PRESENT], [0, 1])
    assert 0.05 < expected < 0.95
    found = in_block(*map(Lanes.pack, (powers, slow, bleed)), steady.ravel())
    assert found == pytest.approx(expected, abs=1e-4)


def test_an_owner_is_present_only_beyond_the_bleed_and_the_noise():
    powers, bleed = np.ones((2, 5, 3, 4))
    bleed[:, 1:] = 0.01
    steady = np.array([[0.01], [0.01], [1]])
    found = presence.presence_in_frames(powers, bleed, steady)
    np.testing.assert_allclose(found, np.tile([0, 1, 0], (5, 1)), atol=0.02)
