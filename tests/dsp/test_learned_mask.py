"""The learned mask against plain numpy, with the weights that are shipped."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter
from scipy.special import expit

from rtbss.dsp.fast_path import kernel as fast_path
from rtbss.dsp.fast_path import learned_mask, network
from rtbss.dsp.fast_path.conditioning import stage_conditioning
from rtbss.dsp.fast_path.learned_mask import LearnedMask
from rtbss.dsp.fast_path.network import BANDS, CONDITIONS, KINDS
from rtbss.dsp.jit.layers import read_weights
from tests.dsp.plain import (
    assert_close,
    delayed,
    half_bin_fft,
    half_bin_ifft,
    linear,
    lstm_states,
    noise,
)

RATE, BLOCK, FRAME, STRIDE = 16_000, 32, 256, 4


def signals_of(sources):
    """Outputs whose loudness comes and goes, then a microphone that hears them and more."""
    outputs = noise(160 * BLOCK, sources) * np.exp(noise(8, sources)).repeat(20 * BLOCK, axis=0)
    return np.c_[outputs, outputs.sum(axis=1) + 0.3 * noise(len(outputs))]


def conditioning_of(used):
    conditioning = np.abs(noise(len(used), CONDITIONS))
    conditioning[:, 0] = used
    return conditioning


def masked(signals, conditioning, *, background=0.0, references=1, due=0, **options):
    """Aligned with `signals`. Also gives the mask's state."""
    path = fast_path.make_fast_path(
        np.eye(signals.shape[1], dtype=np.float32)[:, :, None],
        rate=RATE,
        block=BLOCK,
        fade=1,
        sources=len(conditioning),
        references=references,
        mask=LearnedMask(frame=FRAME, background=background, **options),
    )
    stage_conditioning(path.conditioning, conditioning, due)
    delay = fast_path.delay(BLOCK, masked=True)
    out = np.empty((len(signals) + delay, len(conditioning) * references), np.float32)
    fast_path.run(path, np.pad(signals, ((0, delay), (0, 0))).astype(np.float32), out)
    return out[delay:], path.post_filter


def smoothed(values, smoothing):
    return lfilter([smoothing], [1, smoothing - 1], values, axis=0)


def plain_rumble(heard, taken, state):
    rumble, powers = np.zeros(len(heard) + 1), np.array([0, 1e-30])
    for i in range(len(heard)):
        if i % BLOCK == 0:
            share = min(powers[0] / powers[1], 1)
            smoothing = state.rumble_smoothing * (1 + learned_mask._RUMBLE_RISE * share)
        rumble[i] = rumble[i - 1] + smoothing * (heard[i] - taken[i] - rumble[i - 1])
        powers += (np.square([rumble[i], heard[i]]) - powers) / RATE
    return rumble[:-1]


def plain_features(own, cross, rest, heard, state, conditioning):
    """From powers (blocks, 1 or sources, bins) to (steps, sources, features)."""
    own, cross, rest, heard = (
        np.add.reduceat(power[::STRIDE], state.edges[:-1].astype(int), axis=2)
        for power in (own, cross, rest, heard)
    )
    lately = smoothed(heard, state.smoothing[1])
    floor = lately.copy()
    for step in range(8, len(floor)):
        risen = np.maximum(learned_mask._NOISE_RISE * floor[step - 1], 1e-5 * lately[step])
        floor[step] = np.minimum(lately[step], risen)
    loudness = np.mean(heard**0.25, axis=2, keepdims=True)
    level = (
        smoothed(loudness, state.smoothing[2]) / smoothed(0 * loudness + 1, state.smoothing[2])
    ) ** 4

    def squashed(ratio):
        return np.log(ratio.clip(1e-4, 1e4)) / 4 + 0 * own

    others = own.sum(axis=1, keepdims=True) - own
    kinds = [squashed(power / heard) + 0.5 for power in (own, others, rest)]
    kinds += [(2 * cross / heard - 1).clip(-2, 2), squashed(heard / level)]
    kinds += [
        squashed(0.01 * heard / floor),
        np.broadcast_to(conditioning, (len(own), *conditioning.shape)),
    ]
    return np.concatenate(kinds, axis=2)


def plain_gains(features, name="stream"):
    """(steps, sources, bands, 3)"""
    weights = read_weights(network.weights_file(name))
    first = linear(weights, "first", features).clip(0)
    context = linear(weights, "context", np.concatenate([first, lstm_states(weights, first)], 2))
    seen = np.concatenate([features[..., : KINDS * BANDS], context], axis=2)
    seen = seen.reshape(*seen.shape[:2], -1, BANDS).swapaxes(2, 3)
    odds = seen[..., KINDS : KINDS + 3] + linear(
        weights, "last", linear(weights, "local", seen).clip(0)
    )
    return 1.3 * expit(odds - 1) - 0.15


@pytest.mark.parametrize(("sources", "dry_mix"), [(1, 0), (3, 0), (2, 0.5)])
def test_it_matches_plain_numpy(sources, dry_mix):
    signals, conditioning = signals_of(sources), conditioning_of([1] * sources)
    signals[:, -1] += 0.5
    out, state = masked(signals, conditioning, dry_mix=dry_mix)
    signals[:, -1] -= plain_rumble(signals[:, -1], signals[:, :-1].sum(axis=1), state)
    padded = np.pad(signals, ((FRAME - BLOCK, 0), (0, 0)))
    frames = sliding_window_view(padded, FRAME, axis=0)[::BLOCK] * state.framing.analysis
    own, heard = np.split(half_bin_fft(frames), [sources], axis=1)
    rest = heard - own.sum(axis=1, keepdims=True)
    products = [own * own.conj(), own * heard.conj(), rest * rest.conj(), heard * heard.conj()]
    powers = [smoothed(product.real, state.smoothing[0]) for product in products]
    gains = plain_gains(plain_features(*powers, state, conditioning))
    gains += dry_mix * gains.sum(axis=3, keepdims=True).clip(0, 1) * ([1, 0, 0] - gains)
    gains = gains[:, :, state.band_of].repeat(STRIDE, axis=0)
    shares = powers[0] / (powers[0].sum(axis=1, keepdims=True) + powers[2])
    spectra = gains[..., 0] * own + (gains[..., 1] * shares + gains[..., 2]) * heard
    ends = half_bin_ifft(spectra)[..., -2 * BLOCK :] * state.framing.synthesis
    expected = (ends[:-1, :, BLOCK:] + ends[1:, :, :BLOCK]).swapaxes(1, 2).reshape(-1, sources)
    assert_close(out[:-BLOCK], expected, 2e-3)


def test_outputs_that_are_not_in_use_pass_untouched_and_do_not_matter_to_the_rest():
    signals, conditioning = signals_of(3), conditioning_of([1, 0, 1])
    out = masked(signals, conditioning)[0]
    assert_close(out[:, 1], signals[:, 1])
    assert_close(out[:, ::2], masked(signals[:, [0, 2, 3]], conditioning[::2])[0])


def test_an_output_that_is_no_voice_can_be_spared():
    signals, conditioning = signals_of(2), conditioning_of([1, 1])
    conditioning[:, network.CONDITION_NAMES.index("is no voice")] = 0, 1
    usual, spared = (masked(signals, conditioning, spares_noises=on)[0] for on in (False, True))
    assert_close(spared[:, 0], usual[:, 0])
    assert_close(spared[:, 1], signals[:, 1], 1e-4)
    assert np.std(usual[:, 1] - signals[:, 1]) > 0.01 * signals[:, 1].std()


def test_conditioning_takes_effect_when_it_is_due():
    signals = signals_of(2)
    changed = (
        np.abs(masked(signals, conditioning_of([1, 1]), due=64 * BLOCK)[0] - signals[:, :2]) > 1e-4
    )
    assert 63 * BLOCK <= changed.any(axis=1).argmax() < 64 * BLOCK


def test_with_the_background_kept_the_outputs_sum_to_the_microphone():
    signals = signals_of(2)
    out = masked(signals, conditioning_of([1, 1]), background=1)[0]
    assert_close(out.sum(axis=1), signals[:, 2], 1e-4)


def test_each_reference_gets_the_gains_of_the_first():
    signals, conditioning = signals_of(2), conditioning_of([1, 1])
    both = np.stack([signals, -0.5 * signals], axis=2).reshape(len(signals), -1)
    out, first = (
        masked(both, conditioning, background=0.1, references=2)[0],
        masked(signals, conditioning, background=0.1)[0],
    )
    assert_close(out, np.stack([first, -0.5 * first], axis=2).reshape(out.shape), 1e-4)


@pytest.mark.parametrize("level", [1e-5, 1e4])
def test_the_level_does_not_matter(level):
    signals, conditioning = signals_of(2), conditioning_of([1, 1])
    assert_close(
        masked(level * signals, conditioning)[0], level * masked(signals, conditioning)[0], 2e-3
    )


def test_silence_stays_silent_and_leaves_it_working():
    signals, conditioning = delayed(signals_of(2), 80 * BLOCK), conditioning_of([1, 1])
    out = masked(signals, conditioning, background=0.1)[0]
    assert not out[: 78 * BLOCK].any()
    assert 0 < np.abs(out).max() < 2 * np.abs(signals).max()
