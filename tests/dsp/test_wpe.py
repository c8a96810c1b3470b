"""Weighted prediction error: its kernels against plain numpy, and what it does to a room."""

import tracemalloc
from functools import cache

import numpy as np
import pytest
from scipy.signal import oaconvolve

from rtbss.dsp import wpe
from rtbss.dsp.dereverberation import StreamDereverberator, dry_pieces
from rtbss.dsp.jit.lanes import LANES, Lanes
from rtbss.dsp.stft import istft, stft
from tests import rooms
from tests.rooms import si_sdr

RATE, HOP, PIECE = 8_000, 128, 16_384
CHANNELS, TAPS, BINS, FRAMES = 3, 4, 2 * LANES, 60
CONTEXT = wpe.DELAY + TAPS - 1


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal((*shape, 2), "f4").view("c8")[..., 0]


def by_bin(lanes):
    """(bins, ...)"""
    values = np.moveaxis(lanes.unpack(), -1, 1)
    return values.reshape(-1, *values.shape[2:]).astype(complex)


def test_the_kernels_equal_plain_numpy():
    rng, spectra = np.random.default_rng(0), noise(FRAMES, CHANNELS, BINS)
    model = wpe.Wpe(channels=CHANNELS, bins=BINS, taps=TAPS)
    block = model.block(spectra)
    weights, kept, prior, scales = (
        rng.uniform(0.2, 1, shape).astype("f4")
        for shape in ((FRAMES // 2, BINS), BINS, (TAPS, BINS), BINS)
    )
    for _ in range(2):
        wpe._accumulate(block, weights, kept, model._sums, Lanes.zeros((FRAMES // 2,), complex))
    wpe._solve(model._sums, prior, scales, model._factor, model._filters)
    heard = np.empty((CONTEXT + FRAMES, BINS), "f4")
    dry, late = np.empty((2, FRAMES // 2, BINS), "f4")
    wpe._measure(block, model._filters, heard, dry, late)
    predicted = model.late(block, BINS + 1)
    assert not predicted[:, :, BINS].any()

    lags = np.tile(np.arange(TAPS), CHANNELS)
    for f in range(BINS):
        x = spectra[:, :, f].T.astype(complex)
        padded = np.pad(x, ((0, 0), (CONTEXT, 0)))
        past = np.array([row[k : k + FRAMES] for row in padded for k in range(TAPS)])
        weighted = (1 + kept[f]) * weights[:, f, None] * past[:, ::2].conj().T
        own = past[:, ::2] @ weighted
        own += own * (lags[:, None] == lags) * prior[lags, f] + np.diag(
            wpe._LOADING * own.diagonal() + wpe._RIDGE
        )
        g = scales[f] * x[:, ::2] @ weighted @ np.linalg.inv(own)
        np.testing.assert_allclose(by_bin(model._filters)[f].reshape(g.shape), g, atol=1e-5)
        np.testing.assert_allclose(predicted[:, :, f].T, g @ past, atol=1e-4)
        np.testing.assert_allclose(heard[:, f], np.mean(abs(padded) ** 2, axis=0), rtol=1e-4)
        for found, wanted in ((dry, x - g @ past), (late, g @ past)):
            power = np.mean(abs(wanted[:, ::2]) ** 2, axis=0)
            np.testing.assert_allclose(found[:, f], power, rtol=1e-3, atol=1e-6)


@cache
def room(rt60, degrees=50, seed=1, seconds=20):
    """Three microphones, and the first with only 50 ms of reverberation."""
    response = rooms.response(degrees, mics=3, rt60=rt60, distance=1.8, rate=RATE)
    voice = 0.03 * rooms.talker(seed, seconds, RATE)[:, None]
    early = response[: abs(response[:, 0]).argmax() + RATE // 20, :1]
    wet, wanted = (oaconvolve(voice, h, axes=0)[: len(voice)] for h in (response, early))
    return rooms.mix(wet).mixture, wanted[:, 0]


def of_a_file(audio):
    pieces = np.pad(audio, ((0, -len(audio) % PIECE), (0, 0))).reshape(-1, PIECE, audio.shape[1])
    return np.concatenate(list(dry_pieces(pieces, rate=RATE, hop=HOP)))[: len(audio)]


def streamed(audio):
    stream = StreamDereverberator(rate=RATE, hop=HOP, channels=audio.shape[1], following=8 * HOP)
    periods = []
    for start in range(0, len(audio), 8 * HOP):
        periods.append(stream.dry(audio[start : start + 8 * HOP]))
        stream.learn(audio[start : start + 8 * HOP])
    return stream, np.concatenate(periods)


def of_a_stream(audio):
    return streamed(audio)[1]


BOTH_WAYS = pytest.mark.parametrize("dried", [of_a_file, of_a_stream])


def gain(dry, wet, wanted, start_s=0):
    span = slice(start_s * RATE, None)
    return si_sdr(dry[span, 0], wanted[span]) - si_sdr(wet[span, 0], wanted[span])


@pytest.mark.parametrize(("dried", "least_db"), [(of_a_file, 5), (of_a_stream, 3)])
def test_a_lively_room_is_taken_out(dried, least_db):
    wet, wanted = room(0.7)
    assert gain(dried(wet), wet, wanted) > least_db


@BOTH_WAYS
def test_a_dead_room_is_not_harmed(dried):
    wet, wanted = room(0.2)
    assert gain(dried(wet), wet, wanted) > -0.5


@BOTH_WAYS
def test_it_follows_a_talker_to_another_seat(dried):
    wet, wanted = map(np.concatenate, zip(room(0.7), room(0.7, 140, 2), strict=True))
    assert gain(dried(wet), wet, wanted, start_s=30) > 3


@BOTH_WAYS
@pytest.mark.parametrize("fault", ["copy", "dead", "faint", "loud", "bang", "mute"])
def test_it_goes_on_working_through(dried, fault):
    wet, wanted = (signal.copy() for signal in room(0.7))
    if fault in ("copy", "dead"):
        wet = np.c_[wet, wet[:, 1] * (fault == "copy")]
    elif fault in ("faint", "loud"):
        wet *= 1e-4 if fault == "faint" else 1e8
    elif fault == "bang":
        wet[RATE] = 1e9
    else:
        wet[2 * RATE : 6 * RATE] = 0
    dry = dried(wet)
    assert np.isfinite(dry).all()
    assert gain(dry, wet, wanted, start_s=14) > 2


@BOTH_WAYS
@pytest.mark.parametrize("frames", [1, PIECE + 1])
def test_silence_stays_silent(dried, frames):
    dry = dried(np.zeros((frames, 2), "f4"))
    assert dry.shape == (frames, 2)
    assert not dry.any()


@BOTH_WAYS
def test_no_reverberation_is_taken_out_of_the_silence_after_a_sound(dried):
    wet = room(0.7)[0][: 2**17].copy()
    wet[-(2**14) :] = 0
    assert not dried(wet)[-(2**14) :].any()


def test_the_causal_filters_do_what_the_frames_do():
    wet, _ = room(0.7)
    model, spectra = wpe.Wpe(channels=3, bins=2 * HOP, taps=8), stft(wet, 4 * HOP, HOP)
    block = model.block(spectra)
    model.learn(block)
    model.solve()
    in_frames = istft(model.late(block, 2 * HOP + 1), 4 * HOP, HOP, len(wet))
    filtered = oaconvolve(wet.T, model.late_filters(HOP)[0], axes=1).sum(axis=0)[: len(wet)]
    assert np.std(filtered - in_frames[:, 0]) < 0.1 * filtered.std()


def test_joined_filters_equal_one_after_the_other():
    wet, _ = room(0.7)
    stream, _ = streamed(wet)
    following = np.zeros((1, 3, 8 * HOP), "f4")
    following[0, :, :100] = noise(3, 100).real
    periods = np.split(wet[: 80 * HOP], 10)
    dry = np.concatenate([stream.dry(period) for period in periods])
    in_turn = oaconvolve(dry.T, following[0], axes=1).sum(axis=0)[40 * HOP : 80 * HOP]
    joined = oaconvolve(wet.T, stream.followed_by(following)[0], axes=1).sum(axis=0)
    np.testing.assert_allclose(joined[40 * HOP : 80 * HOP], in_turn, atol=1e-4)


def test_memory_does_not_grow_with_the_recording():
    def peak(pieces):
        tracemalloc.start()
        heard = (room(0.7)[0][:PIECE].copy() for _ in range(pieces))
        assert sum(1 for _ in dry_pieces(heard, rate=RATE, hop=HOP)) == pieces
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(1)
    assert peak(30) < 1.1 * peak(10)
