import numpy as np
import pytest

from rtbss.dsp.noise_floor import MinimumStatistics, QuietestStep, low_quantile, rising_minimum


def test_minimum_statistics_finds_the_noise_under_bursts():
    rng, floor = np.random.default_rng(0), MinimumStatistics(256)
    for step in range(80):
        power = rng.exponential(1, (4, 256)).mean(axis=0) * (1 if step % 4 == 0 else 100)
        floor.update(power.astype(np.float32))
    assert 10 * np.log10(floor.power.mean()) == pytest.approx(0, abs=3)


def test_a_rising_minimum_falls_at_once_and_rises_slowly():
    floors = [np.inf]
    for level in (-30, -60, -20, -20):
        floors.append(rising_minimum(floors[-1], level, 1))
    assert floors[1:] == [-30, -60, -59, -58]


def test_the_quietest_step_is_kept_whole_until_it_is_too_old():
    floor = QuietestStep(signals=1, bins=2, steps=2)
    found = [floor.update(np.array([power]))[0].tolist() for power in ([1, 3], [5, 0], [4, 4])]
    assert found == [[1, 3], [1, 3], [5, 0]]


def test_a_low_quantile_outlasts_a_dropout():
    levels = np.tile([[-20, -10], [-60, -50]], (10, 1))
    levels[7] = -200
    assert low_quantile(levels, 10).tolist() == [-60, -50]
