import numpy as np
import pytest

from rtbss.separation import activity
from rtbss.separation.activity import Activity
from tests.dsp.plain import assert_close, noise


def test_the_kernel_equals_plain_numpy():
    power, steady, before = (
        np.exp(3 * noise(3, *shape, seed=n)) for n, shape in enumerate([(4, 50), (50,), (50,)])
    )
    steady /= 20
    lingering, onsets, owned = before.copy(), np.empty(power.shape, bool), np.zeros(3)
    activity._compare(power, steady, lingering, onsets, owned)

    expected = np.zeros(3)
    for t, now in enumerate(power.swapaxes(0, 1)):
        rising = now > np.maximum(2 * before, 8 * steady)
        before = np.maximum(now, activity._DECAY * before)
        dominant = now > 2 * (1 - np.eye(3)) @ before
        np.testing.assert_array_equal(onsets[:, t], rising & dominant)
        expected += (now * dominant).sum(axis=1)
    assert onsets.any()
    assert_close(owned, expected)
    assert_close(lingering, before)


def test_spectra_of_another_shape_are_refused():
    with pytest.raises(ValueError, match="does not agree"):
        Activity(2, 8).judge(np.zeros((2, 4, 9), np.complex64))
