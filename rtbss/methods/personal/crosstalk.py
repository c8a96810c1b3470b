"""Explains each microphone as its owner's voice, the crosstalk of the other voices, and noise.

In each bin of frame t, with S_n talker n's voice as their own microphone hears it,

    X_m = S_m + Σ_{n≠m} Σ_l H_nm,l S_n(t − l) + N_m

    E_m = X_m − Σ_n H_nm ∗ Ŝ_n                   the predicted crosstalk is cancelled
    R_m = Σ_n c_nm ⟨|Ŝ_n|²⟩                      what remains of it is known only by its power
    p_m = how far |E_m|² exceeds R_m and noise   the owner's presence, by `dsp/presence.py`
    Ŝ_m = E_m p_m V_m / (V_m + R_m)              a Wiener gain, with V_m = |E_m|² − R_m

The voices Ŝ, the transfer functions H (`transfer.py`) and the residual coupling c (`coupling.py`)
are estimated in turn, starting from the guess that each frame is wholly its dominant microphone's.
An echo canceller with a residual suppressor has the same parts, but is given a clean reference.
Here the references are estimates too, so a silent person's microphone cancels nothing.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtbss.dsp.arrays import Array
from rtbss.dsp.powers import power_of, smooth
from rtbss.dsp.presence import beside_others, loud_enough, presence_in_frames
from rtbss.methods.personal.bands import HOP_S, TINY, Bands, voice_power
from rtbss.methods.personal.coupling import ResidualCoupling, reverberated
from rtbss.methods.personal.dominance import Dominance
from rtbss.methods.personal.ownership import Ownership
from rtbss.methods.personal.steering import steered_fits
from rtbss.methods.personal.transfer import MOST_LATE, PAST, TAPS, TRANSFER_BINS, RelativeTransfer

FAINT = 0.015
"""Of an owner's usual power. Less is a breath, or someone who has no microphone."""

_SOFT = 0.002  # of that power: the least that counts as speech
_HEARD = 0.05  # presence below which a voice is not worth cancelling
_STEP = 0.7  # of each round's change. Where microphones hear much the same, more would swing.
_LEAST_OWN = 0.1  # of a bin's power, that V keeps. Less suppresses more, and leaves musical noise.
_OVERLAP_DISCOUNT = 0.9  # of a frame's weight, where another owner is present
_INEXACT = 0.003  # of a microphone's power, which no path will explain
_RESTART = 0.02  # of their weight, which past frames keep when a microphone joins late
_CLICK = 6  # frames, for which a lone sample sounds
_HOLD = 10  # frames for which a loud sound vouches for the faint ones around it


class CrosstalkModel:
    """Takes spectra, (frames, microphones, bins), and accounts for them one frame late.

    After `update`, call `estimate_voices` and `fit_transfer` in turn as often as is worth it.
    """

    def __init__(self, rate: int, microphones: int) -> None:
        self.bands = bands = Bands(rate)
        self.dominance = Dominance(microphones, len(bands))
        self.coupling = ResidualCoupling(microphones, len(bands))
        self.transfer = RelativeTransfer(microphones)
        self._spectra = self._rest = np.zeros((1, microphones, bands.bins), np.complex64)
        self._power = self._gains = power_of(self._spectra)
        # These two have `PAST` frames before the spectra, and one after.
        self._voices = np.zeros((PAST + 2, microphones, bands.bins), np.complex64)
        self._presence = np.zeros((PAST + 2, microphones), np.float32)
        self._alone = np.zeros((MOST_LATE, microphones), bool)
        self._reaches = np.zeros((microphones, microphones), bool)
        self._sounded = np.zeros(microphones, int)  # frames in which each was not muted

    @property
    def noise(self) -> Array:
        """(microphones, bins)"""
        return self.bands.spread(self.dominance.noise / self.bands.widths.astype(np.float32))

    def forget(self, talker: int) -> None:
        self.transfer.forget(talker)
        self.coupling.forget(talker)

    def update(self, spectra: Array, ownership: Ownership) -> None:
        """Move on to more frames, and guess that each is wholly its dominant microphone's."""
        for talker, frames in enumerate(np.clip(ownership.delays_s / HOP_S, 0, MOST_LATE + 0.5)):
            if not -0.3 < frames - self.transfer.late[talker] < 1.5:
                self.transfer.late[talker] = int(frames)
                self.forget(talker)
        self.coupling.commit()
        self._spectra = np.concatenate([self._spectra[-1:], spectra[..., : self.bands.bins]])
        self._power = power_of(self._spectra)
        fits = steered_fits(self._spectra, ownership)
        self.dominance.update(self.bands.sum(self._power), fits, ownership)
        self._reaches, waiting = ownership.reaches, self._sounded <= _CLICK
        self._sounded += (~self.dominance.muted[1:]).sum(axis=0)
        if (waiting & (self._sounded > _CLICK)).any():  # nothing is known of a latecomer yet
            self.transfer.discount(_RESTART)
        dominant = self.dominance.dominant
        self._voices = _after(self._voices, self._spectra * dominant[..., None])
        self._presence = _after(self._presence, dominant)
        alone = self.dominance.alone & (np.arange(dominant.shape[1]) >= ownership.sinks)
        self._alone = np.concatenate([self._alone[-MOST_LATE:], alone])

    def estimate_voices(self) -> None:
        """Improve the guess at the voices."""
        self._rest = self._spectra.copy()
        self._rest[..., :TRANSFER_BINS] -= self._predicted()
        power, voices = power_of(self._rest), power_of(self._voices)
        presence, own_share = self._detect_presence(self.bands.sum(power), self.bands.sum(voices))

        voices[PAST:-1] = power * self.bands.spread(own_share)
        expected = self._expected(voices, self.bands.spread(self.coupling.shares))
        power = smooth(power) + TINY
        own = np.maximum(power - expected, _LEAST_OWN * power)
        # No voice is louder than the microphone that holds it.
        ceiling = np.sqrt((smooth(self._power) + TINY) / np.maximum(power, 1e-6 * self._power))
        self._gains = np.minimum(presence[..., None] * own / (own + expected), ceiling)
        self._voices[PAST:-1] += _STEP * (self._rest * self._gains - self._voices[PAST:-1])
        self._presence[PAST:-1] = presence

    def fit_transfer(self) -> bool:
        """Fit the transfer functions to the voices. False if nobody speaks."""
        power = power_of(self._voices[..., :TRANSFER_BINS]).sum(axis=2)
        loud = power > _SOFT * self.dominance.speech_power
        talkers = [n for n in range(loud.shape[1]) if loud[:, n].any() and self.coupling.known(n)]
        if not talkers:
            return False
        rest = (self._spectra[..., :TRANSFER_BINS] - self._predicted())[:-1]
        rest[self.dominance.muted[:-1]] = 0  # which leaves the paths to it as they are
        unexplained = smooth(smooth(power_of(rest)), 2) + self.noise[:, :TRANSFER_BINS]
        unexplained += _INEXACT * self._power[:-1, :, :TRANSFER_BINS]
        for talker in talkers:
            ringing = np.convolve(loud[:, talker], np.ones(TAPS // 2))
            frames = np.flatnonzero(ringing[PAST - self.transfer.late[talker] :][: len(rest)])
            if len(frames):
                self._fit(talker, frames, rest[frames], unexplained[frames])
        return True

    def voices(self, tone: float) -> tuple[Array, Array]:
        """E, and gains that leave the voice and `tone` of the noise."""
        rest = self._rest[:-1]
        room = tone * np.sqrt(self.noise / np.maximum(power_of(rest), self.noise))
        return rest, np.maximum(self._gains[:-1], room)

    def speaking(self) -> Array:
        """(frames, microphones)"""
        power = voice_power(self.bands.sum(power_of(self._voices[PAST:-2])))
        loud = power > np.maximum(_SOFT * self.dominance.speech_power, self.dominance.audible)
        present = (self._presence[PAST:-2] > 0.5) & ~self.dominance.bystander[:-1, None]
        return loud & present & (self.dominance.speech_power > 0)

    def _predicted(self) -> Array:
        return self.transfer.predict(self._voices[..., :TRANSFER_BINS], self._presence > _HEARD)

    def _expected(self, voices: Array, shares: Array) -> Array:
        return np.einsum("tnf,nmf->tmf", reverberated(voices, self.transfer.late), shares)

    def _detect_presence(self, bands: Array, voices: Array) -> tuple[Array, Array]:
        """How likely each owner is to be heard, and their share of each band of the rest."""
        noise, usual = self.dominance.noise, self.dominance.speech_power
        remains = np.maximum(bands - 2 * noise, 0.1 * noise)
        late = self.transfer.late
        alone = [self._alone[MOST_LATE - by :, n][: len(bands) - 1] for n, by in enumerate(late)]
        self.coupling.measure(
            remains,
            reverberated(voices, late),
            np.transpose(alone),
            self.dominance.muted,
            self._reaches,
        )
        for _ in range(2):
            expected = self._expected(voices, self.coupling.shares)
            presence = presence_in_frames(bands, expected, noise)
            voices[PAST:-1] = np.maximum(bands - expected, 0) * presence[..., None]

        around = voice_power(voices[PAST + 2 - _HOLD :])
        peak = sliding_window_view(around, _HOLD, axis=0).max(axis=2)
        speech = loud_enough(peak + TINY, FAINT * usual)
        others = np.minimum((speech * (usual > 0)) @ (1 - np.eye(len(usual))), 1)
        presence *= beside_others(speech, others).astype(np.float32)
        return presence, voices[PAST:-1] / bands

    def _fit(self, talker: int, frames: Array, rest: Array, unexplained: Array) -> None:
        voice = self._voices[:, talker, :TRANSFER_BINS]
        others = np.arange(rest.shape[1]) != talker
        coupling = np.median(self.coupling.shares[talker, others], axis=1) + 1e-9
        # One weight serves all the microphones, whatever their gains.
        live = ~self.dominance.muted[frames][:, others, None]
        scales = (coupling.mean() / coupling)[:, None]
        variance = (unexplained[:, others] * scales * live).sum(axis=1)
        variance /= np.maximum(live.sum(axis=1), 1)
        variance += 1e-9 * power_of(voice).max(axis=0)
        # Where another owner speaks too, each voice still holds some of the other.
        overlap = self._presence[PAST + frames][:, others].max(axis=1, keepdims=True)
        weights = live.any(axis=1) * (1 - _OVERLAP_DISCOUNT * overlap) / (variance + TINY)
        self.transfer.fit(talker, frames, voice, rest, weights, coupling.mean())


def _after(old: Array, new: Array) -> Array:
    """`new`, between the `PAST` frames before it and an empty one."""
    return np.concatenate([old[-PAST - 2 : -2], new, np.zeros_like(old[:1])])
