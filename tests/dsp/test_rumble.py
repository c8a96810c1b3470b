import numpy as np

from rtbss.dsp.rumble import remove_rumble, rumble_gains


def test_only_the_lowest_bins_are_removed():
    spectra = np.ones((2, 20))
    remove_rumble(spectra, size=4_000, rate=16_000)
    assert spectra.tolist() == [[0] * 8 + [1] * 12] * 2


def test_bands_are_turned_down_only_where_there_is_rumble():
    powers = np.r_[10, 1e-4, 1e-4, 1e-4, np.full(96, 1.0)]
    gains = rumble_gains(powers, 8 + 16 * np.arange(100))
    assert gains[0] < 0.01
    assert gains[1:].min() > 0.99
