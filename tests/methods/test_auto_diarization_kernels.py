"""The kernels that tell who speaks, against the equations that they follow, in plain numpy."""

from functools import cache

import numpy as np
import pytest
from scipy.special import expit

from rtbss.dsp.stft import StreamingStft
from rtbss.methods.auto import spatial_prior
from rtbss.methods.auto.diarization import (
    delays,
    pitch,
    track_features,
    track_models,
    track_networks,
)
from rtbss.methods.auto.diarization.bins import (
    BIN_WEIGHTS,
    BINS,
    EDGES,
    FAINT,
    RANGES,
    SHORT_FRAME_S,
    SHORT_FRAMES,
    WIDTHS,
)
from rtbss.methods.auto.diarization.delays import find_peaks
from rtbss.methods.auto.diarization.spatial_features import FeatureExtractor
from rtbss.methods.auto.diarization.track_models import CANDIDATE, FITS, KNOWN, TrackModels
from rtbss.methods.auto.grid import Grid
from tests.dsp.plain import assert_close, complex_noise, linear, lstm_states, noise
from tests.rooms import RATE, seated

GRID = Grid(RATE)
PERIOD = GRID.size // 2
HZ = np.arange(BINS) / SHORT_FRAME_S
CHANNELS = pytest.mark.parametrize("channels", [2, 4])


def summed(values):
    return np.add.reduceat(values, EDGES[:-1], axis=-1)


def pooled(values, weights):
    return summed(values * weights) / (summed(weights) + FAINT * WIDTHS)


def matrices(rows):
    """(..., channels², bins) as Hermitian (..., bins, channels, channels)."""
    channels, rows = round(rows.shape[-2] ** 0.5), rows.swapaxes(-1, -2)
    real, imaginary = np.split(rows[..., channels:], 2, axis=-1)
    lower = np.zeros((*rows.shape[:-1], channels, channels), complex)
    lower[(..., *np.tril_indices(channels, -1))] = real + 1j * imaginary
    return lower + lower.conj().swapaxes(-1, -2) + rows[..., :channels, None] * np.eye(channels)


def both_kinds(values):
    """Of the fine bins, and of the coarse ones widened, which lie along axis 1."""
    return values[:, :BINS], values[:, BINS:].repeat(16, axis=1)


@cache
def periods(channels):
    mixture = seated(50, 120, seconds=2, mics=channels).mixture
    extractor = FeatureExtractor(GRID, channels)
    return mixture, [extractor.extract(audio) for audio in np.split(mixture[: 12 * PERIOD], 12)]


def learned(channels):
    """A candidate and two tracks, which have taken random shares."""
    known = TrackModels(channels)
    known.keep([0, 0, 0])
    for n, observed in enumerate(periods(channels)[1][:-1]):
        matches, odds = track_features.match(known, observed)
        known.learn(observed, expit(3 * noise(SHORT_FRAMES, 3, seed=n)), odds, matches[..., :FITS])
    return known, periods(channels)[1][-1]


def loaded(known):
    covariances = matrices(known.parameters.covariances)
    eye = np.eye(covariances.shape[-1])
    return covariances + (track_models._LOADING * covariances + 1e-5) * eye


@CHANNELS
def test_a_short_frame_holds_the_products_and_phases_of_its_spectra(channels):
    mixture, observed = periods(channels)
    x = StreamingStft(channels, 1024, 512).push(mixture[: 12 * PERIOD])[-SHORT_FRAMES:, :, :BINS]
    unit = x / np.linalg.norm(x, axis=1, keepdims=True)
    assert_close(matrices(observed[-1].products), np.einsum("tif,tjf->tfij", unit, unit.conj()))
    phases = observed[-1].phases[:, :, 0] + 1j * observed[-1].phases[:, :, 1]
    assert_close(phases, np.exp(1j * np.angle(x[:, 1:] * x[:, :1].conj())), 1e-3)


def test_weights_favour_what_is_new_over_echoes_and_noise():
    extractor, audio = (
        FeatureExtractor(GRID, 2),
        noise(PERIOD, 2) * np.linspace(0, 1, PERIOD)[:, None],
    )
    observed = extractor.extract(audio.astype(np.float32))
    power = np.sum(np.abs(StreamingStft(2, 1024, 512).push(audio)[:, :, :BINS]) ** 2, axis=1)
    steady, echo, weights = extractor.noise_floor.power, 0, []
    for now in power:
        old = 0.7 * echo + 2 * steady + 0.01 * power.mean(axis=0)
        weights.append(((now - 2.5 * steady).clip(0) / (now + old)) ** 2 * (HZ > 60))
        echo = np.maximum(now, 0.6 * echo)
    assert_close(observed.weights, np.array(weights), 1e-4)
    assert_close(observed.features[:, :RANGES], 3 * np.sqrt(summed(observed.weights) / WIDTHS))


def test_a_voice_is_described_by_its_pitch_and_timbre():
    power = np.float32(
        np.tile(np.cos(np.pi * HZ / 140) ** 8 / (HZ + 100) + 1e-6, (SHORT_FRAMES, 1))
    )
    descriptors, features = pitch.PitchAndTimbre().describe(power, np.zeros(BINS, np.float32))
    roots = power[0, : pitch._VOICED] ** 0.25
    assert_close(
        descriptors[0, : pitch.PITCHES], (5 * pitch._COMBS @ roots / roots.sum()).clip(0) ** 2, 1e-4
    )
    assert pitch._HZ[descriptors[0, : pitch.PITCHES].argmax()] == pytest.approx(140, rel=0.03)
    bands = np.add.reduceat(power[0], pitch._TIMBRE_EDGES[:-1])
    assert_close(
        descriptors[0, pitch.PITCHES :], np.log10(bands / bands.sum() + 1e-5) / 2 + 1, 1e-4
    )
    assert features[-1, pitch.TIMBRES : -1] == pytest.approx([1, 1, 0], abs=1e-5)  # steadiness


def test_a_delay_is_found_and_a_former_one_is_left_only_for_a_far_better_one():
    def peaks(former, *heard):
        spectrum = sum(size * np.exp(-2j * np.pi * HZ * delay) for size, delay in heard)
        phases = np.float32([[[spectrum.real, spectrum.imag]]])
        return [value.item() for value in find_peaks(phases, np.float32([[former]]))]

    delay, height, _ = peaks(np.nan, (1, -3.1e-4))
    assert (delay, height) == (pytest.approx(-3.1e-4, abs=2e-6), pytest.approx(1, abs=0.02))
    assert peaks(np.nan, (-1, 2.5e-4))[2] == pytest.approx(1, abs=0.02)
    assert peaks(1e-3, (1, -1e-3), (0.8, 1e-3))[0] == pytest.approx(1e-3, abs=1e-5)
    assert peaks(1e-3, (1, -1e-3), (0.4, 1e-3))[0] == pytest.approx(-1e-3, abs=1e-5)


def test_the_correlation_is_that_of_an_inverse_transform():
    phases, size, reach = noise(60, 2, 2, BINS), delays._SIZE, delays._REACH
    whole = np.fft.irfft((phases[:, :, 0] + 1j * phases[:, :, 1]) * BIN_WEIGHTS, size) * size / 2
    near = whole[..., np.arange(-reach, reach)]
    found = find_peaks(phases, np.full((60, 2), np.nan, np.float32))
    assert_close(found.heights, near.max(axis=2))
    assert_close(found.depths, -near.min(axis=2))
    assert np.abs(found.delays / delays._LAG_S - near.argmax(axis=2) + reach).max() <= 1.001


@CHANNELS
def test_learning_adds_each_bin_by_its_share_and_its_posterior(channels):
    known, observed = learned(channels)
    before = [array.copy() for array in known.sums]
    shares, (matches, odds) = expit(noise(SHORT_FRAMES, 3)), track_features.match(known, observed)
    taken = known.learn(observed, shares, odds, matches[..., :FITS])
    claims = shares.T[:, :, None] * odds
    weights = observed.weights * shares.T[:, :, None] * claims / claims.sum(axis=0)
    assert_close(taken, (weights @ BIN_WEIGHTS).sum(axis=1), 1e-4)
    kept = np.exp(-taken[1] / track_models._MEMORIES)
    new = np.einsum("tf,tpf->pf", weights[1], observed.products)
    assert_close(known.sums.fine[KNOWN], kept[0] * before[0][KNOWN] + new, 1e-4)
    coarse = new.reshape(len(new), -1, 16).sum(axis=2)
    assert_close(known.sums.coarse[KNOWN], kept[1] * before[1][KNOWN] + coarse, 1e-4)
    phases = np.einsum("tf,tpcf->pcf", weights[1], observed.phases)
    assert_close(known.sums.phases[KNOWN], kept[2] * before[2][KNOWN] + phases, 1e-4)
    masses = weights[1] @ BIN_WEIGHTS
    assert_close(known.sums.phase_masses[KNOWN], kept[2] * before[3][KNOWN] + masses.sum(), 1e-4)
    accumulated = np.c_[
        np.ones(SHORT_FRAMES), shares[:, 1], observed.descriptors, matches[:, 1, :FITS]
    ]
    added = known.sums.accumulators[KNOWN] - kept[3] * before[4][KNOWN]
    assert_close(np.delete(added, track_models.MOVED), masses @ accumulated, 1e-4)


@CHANNELS
def test_models_are_shrunk_covariances_with_their_inverses_and_steering(channels):
    known, _ = learned(channels)
    known._derive(np.arange(len(known.masses)))
    sums, parameters = known.sums, known.parameters

    def unit_trace(rows):
        return rows / rows[:channels].sum(axis=0)

    prior = unit_trace(sums.coarse[0] + 0.01 * (np.arange(channels**2) < channels)[:, None])
    coarse, fine = unit_trace(sums.coarse[KNOWN] + 2 * prior), sums.fine[KNOWN]
    fine = fine + (np.roll(fine, 1, 1) + np.roll(fine, -1, 1)) / 2 + 1.5 * coarse.repeat(16, axis=1)
    assert_close(parameters.covariances[KNOWN, :, BINS:], coarse)
    assert_close(parameters.covariances[KNOWN, :, 16 : BINS - 16], unit_trace(fine)[:, 16:-16])
    halved = np.where(np.eye(channels), 1, 0.5)  # a dot product counts each pair twice
    assert_close(matrices(parameters.inverses) * halved, np.linalg.inv(loaded(known)), 1e-3)
    assert_close(parameters.log_dets, np.linalg.slogdet(loaded(known))[1], 1e-3)
    steering = np.exp(-2j * np.pi * np.outer(parameters.delays[KNOWN], HZ))
    assert_close(parameters.steering[KNOWN], np.stack([steering.real, steering.imag], axis=1), 1e-3)


@CHANNELS
def test_a_match_pools_likelihoods_agreement_and_posteriors(channels):
    known, observed = learned(channels)
    matches, odds = track_features.match(known, observed)
    likelihoods, mahalanobis_terms = [], []
    kinds = zip(
        both_kinds(np.linalg.inv(loaded(known))), both_kinds(known.parameters.log_dets), strict=True
    )
    for inverse, log_det in kinds:
        forms = np.einsum("kfij,tfji->ktf", inverse, matrices(observed.products)).real
        mahalanobis_terms.append(np.log((forms / channels).clip(0.02, 50)))
        likelihoods.append(-(channels * mahalanobis_terms[-1] + log_det[:, None]) / (channels - 1))
    fine, coarse = ((each[CANDIDATE:] - likelihoods[1][0]).clip(-4, 4) for each in likelihoods)
    agreement = np.einsum("tpcf,kpcf->ktf", observed.phases, known.parameters.steering[CANDIDATE:])
    agreement /= channels - 1
    assert_close(np.log(odds), (fine + coarse) / 2 + agreement, 3e-3)
    posterior = odds / (1 + 0.3 * odds[0] + odds[1:].sum(axis=0))
    by_bin = np.stack(
        [mahalanobis_terms[0][CANDIDATE:], fine, coarse, agreement, posterior], axis=2
    )
    expected = 2 * pooled(by_bin, observed.weights[:, None]).reshape(3, SHORT_FRAMES, -1)
    assert_close(matches[:, :, : 5 * RANGES], expected.swapaxes(0, 1), 1e-3)
    apart = observed.delays[:, None] - known.parameters.delays[CANDIDATE:]
    assert_close(matches[:, :, 5 * RANGES], np.mean(1 / (1 + (apart / 4e-5) ** 2), axis=2), 1e-4)


@CHANNELS
def test_a_comparison_pools_divergences_and_the_likeness_of_echoes(channels):
    known, _ = learned(channels)
    parameters, heard = known.parameters, known.sums.fine[CANDIDATE:, :channels].sum(axis=1)
    shared = np.einsum("af,bf->abf", *2 * [heard / (heard + 0.5)])
    forms = np.einsum("apf,bpf->abf", parameters.covariances, parameters.inverses) / channels
    divergences = np.log(forms) + (parameters.log_dets - parameters.log_dets[:, None]) / channels
    divergences = divergences[CANDIDATE:, CANDIDATE:].reshape(9, -1)
    expected = [
        2 * np.abs(pooled(d.reshape(3, 3, -1), shared)) ** 0.5 for d in both_kinds(divergences)
    ]
    echoes = np.subtract(*both_kinds(parameters.covariances[CANDIDATE:].swapaxes(1, 2)))
    sizes = summed(shared * np.sum(echoes**2, axis=2)[:, None])
    alike = summed(shared * np.einsum("afp,bfp->abf", echoes, echoes))
    expected.append(2 * alike / np.sqrt(sizes * sizes.swapaxes(0, 1)))
    assert_close(
        track_features.compare(known, np.zeros((2, 3, 3)))[:, :, : 3 * RANGES],
        np.concatenate(expected, axis=2),
        5e-3,
    )


@pytest.mark.parametrize("tracks", [1, 4])
def test_the_activity_network_sees_each_track_beside_its_best_rival_and_the_candidate(tracks):
    weights = track_networks._weights()
    heard = noise(2 * SHORT_FRAMES, weights["frame.weight"].shape[1])
    matches = noise(2 * SHORT_FRAMES, tracks, weights["match.weight"].shape[1])
    own = (linear(weights, "match", matches) + linear(weights, "frame", heard)[:, None]).clip(0)
    others = ~np.eye(tracks, dtype=bool) & (np.arange(tracks) > 0)
    rivals = (own[:, None] * others[:, :, None]).max(axis=2)
    seen = np.concatenate([own, rivals, own[:, :1].repeat(tracks, axis=1)], axis=2)
    mixed = linear(weights, "mix", seen).clip(0)
    expected = linear(weights, "answer", np.concatenate([mixed, lstm_states(weights, mixed)], 2))
    memories = np.zeros((tracks, 3 * track_networks.WIDTH), np.float32)
    halves = zip(np.split(heard, 2), np.split(matches, 2), strict=True)
    answers = [
        np.stack(track_networks.TrackNetworks().who_speaks(*half, memories), axis=2)
        for half in halves
    ]
    assert_close(np.concatenate(answers), expit(expected), 1e-3)


@CHANNELS
def test_a_hint_is_the_likelihood_of_a_long_frames_bins_under_a_tracks_model(channels):
    known, grid = learned(channels)[0], Grid(16_000)
    x = complex_noise(3, channels, grid.bins)
    fits, rows = np.zeros((2, 2, grid.bands), "f4"), slice(KNOWN, KNOWN + 2)
    inverses, log_dets = known.parameters.inverses[rows], known.parameters.log_dets[rows]
    spatial_prior._fit(
        grid.arrange(x), np.array([2, 0]), np.arange(channels), inverses, log_dets, fits
    )
    unit = (x / np.linalg.norm(x, axis=1, keepdims=True))[[2, 0]].reshape(2, channels, BINS, -1)
    inverse = np.linalg.inv(loaded(known))[rows, :BINS]
    mahalanobis = np.einsum("tifb,kfij,tjfb->ktfb", unit.conj(), inverse, unit).real / channels
    expected = (
        -channels * np.log(mahalanobis.clip(0.02, 50)).mean(axis=3) - log_dets[:, None, :BINS]
    )
    assert_close(fits, expected / (channels - 1), 1e-3)
