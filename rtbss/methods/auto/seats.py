"""Where the talkers are, as the delays of their direct sound between the microphones.

Delays need no geometry, and a fraction of a second of speech gives them. They anchor all the rest:
they say how many talkers there are, which output each one has, and when one moves.
"""

import numpy as np
import scipy.fft

from rtbss.dsp.arrays import Array, Audio
from rtbss.dsp.stft import StreamingStft
from rtbss.methods.auto.grid import SPEECH_HZ, Grid

GLANCES = 4  # short frames in each hop of the grid: short, so that one talker dominates each
_KEPT = 48  # glances, 1.5 s
_STEPS = 8192  # lags in a glance, each 1/128 ms
_REACH = 448  # lags either way, 3.5 ms or 1.2 m
_LOBE = 8  # lags from a peak to its first zero
_STRIDE = 6  # lags that a talker may walk in a period

# Heights of GCC-PHAT, for one pair of microphones. More pairs average out more of the chance peaks.
_HEARD = 0.15  # at a seat, that counts as its talker speaking
_NEWCOMER = 0.1  # above every seat, that shows a talker elsewhere
_MOVER = 0.15  # the same, enough to give up a seat for
_CHANCE = 0.25  # so they are weighed by this power of their number

_SAME = 0.06  # of a seat's delays
_FRESH_LEAD = 0.5  # assumed of a new seat, so that it is not at once taken for an echo


class Seats:
    """Follows up to `most` talkers by GCC-PHAT between channel 0 and each other channel."""

    def __init__(self, grid: Grid, channels: int, most: int) -> None:
        self._size, self._most = grid.size // 4, most
        self._stft = StreamingStft(channels, self._size, self._size // 2)
        self._bins = min(self._size // 2, SPEECH_HZ * self._size // grid.rate)
        self._lag_s = self._size / grid.rate / _STEPS
        self._pairs = np.arange(channels - 1)
        self._correlation = np.zeros((0, channels - 1, 2 * _REACH), np.float32)
        self._onset = np.zeros(0, bool)
        self._usual = np.zeros((channels - 1, self._bins), np.float32)
        self._loudness = 0.0
        self._upright = np.zeros(channels - 1)
        self._lags = np.zeros((0, channels - 1), int)  # a row for each seat taken
        self._former = self._lags
        self._lead = np.zeros(0)  # the share by which each seat outscores the rest, when it wins
        self._doubled = False  # the second seat is a copy of the first
        self.polarity = np.ones(channels - 1, np.float32)
        self.spoke = np.zeros((0, most), bool)
        """(glances, most): whose direct sound each of the latest glances held, oldest first."""

    @property
    def taken(self) -> int:
        return len(self._lags)

    @property
    def delays(self) -> Array:
        """(most, channels − 1) in seconds. A free seat repeats the first, and so hints nothing."""
        lags = np.full((self._most, len(self._pairs)), self._lags[0] if self.taken else _REACH)
        lags[: self.taken] = self._lags
        return (lags - _REACH) * self._lag_s

    @property
    def in_line(self) -> bool:
        """Whether delays tell no two talkers apart: there is one, or a second in line with them."""
        return self.taken < 2 or self._doubled

    def seat_in_line(self) -> None:
        """Seat a second talker at the delays of the first."""
        while self.taken < 2:
            self._take(self._lags[0] if self.taken else np.full(len(self._pairs), _REACH), 0)
        self._doubled = True

    def _take(self, lags: Array, lead: float) -> None:
        self._lags = np.concatenate([self._lags, [lags]])
        self._former = np.concatenate([self._former, [lags]])
        self._lead = np.append(self._lead, lead)

    def listen(self, audio: Audio) -> bool:
        """Take one period. True if someone has sat down, or changed seats."""
        self._glance(audio)
        # A seat taken on one glance is wrong in some pairs, and would leave room for its double.
        # With one pair there is no such risk, and following first would chase a close newcomer.
        repair_first = self.taken > 0 and len(self._pairs) > 1
        if repair_first:
            self._follow()
        changed = self._seat_newcomer()
        self._doubled &= not changed
        if self.taken and (changed or not repair_first):
            self._follow()
        return changed

    def _glance(self, audio: Audio) -> None:
        spectra = self._stft.push(audio)[:, :, : self._bins]
        cross = spectra[:, 1:] * spectra[:, :1].conj()
        magnitude = np.abs(cross)
        self._usual += 0.1 * (magnitude.mean(axis=0) - self._usual)
        cross /= magnitude + 0.03 * self._usual + np.float32(1e-30)  # faint bins are noise
        full = scipy.fft.irfft(cross, _STEPS)
        correlation = np.concatenate([full[..., -_REACH:], full[..., :_REACH]], axis=2)
        correlation *= _STEPS / (2 * self._bins)

        # A microphone wired the wrong way round has troughs where the others have peaks.
        self._upright += (correlation.max(axis=2) ** 2 - correlation.min(axis=2) ** 2).sum(axis=0)
        self.polarity = np.where(self._upright < -0.2, np.float32(-1), np.float32(1))
        correlation *= self.polarity[:, None]

        loudness = np.sqrt(magnitude[:, 0]).sum(axis=1)
        onset = loudness > np.concatenate([[self._loudness], loudness[:-1]])
        self._loudness = loudness[-1]
        self._correlation = np.concatenate([self._correlation, correlation])[-_KEPT:]
        self._onset = np.concatenate([self._onset, onset])[-_KEPT:]

    def _scores(self, lags: Array) -> Array:
        """(glances, seats): how strongly each glance points to each row of `lags`."""
        return self._correlation[:, self._pairs, lags].mean(axis=2) * len(self._pairs) ** _CHANCE

    def _seat_newcomer(self) -> bool:
        """Look for a place that explains onsets, where echoes are weakest, better than any seat."""
        explained = self._scores(self._lags).max(axis=1, initial=0)
        # A far talker may be too faint for any one glance, and plain in their sum.
        unexplained = (self._onset & (explained < 2 * _HEARD)).astype(np.float32)
        summed = np.einsum("g,gpl->pl", unexplained, self._correlation)
        for lags in self._lags:
            summed[np.abs(np.arange(2 * _REACH) - lags[:, None]) < _LOBE] = 0
        peaks = np.concatenate([self._correlation.argmax(axis=2), [summed.argmax(axis=1)]])
        leads = np.maximum(self._scores(peaks) - explained[:, None], 0) * self._onset[:, None]
        # What differs from a seat in few pairs, or by little, is a glimpse of the same talker.
        apart = np.median(np.abs(peaks[:, None] - self._lags), axis=2)
        leads[:, (apart <= _SAME * np.median(np.abs(self._lags - _REACH), axis=1)).any(axis=1)] = 0
        best = (leads**2).sum(axis=0).argmax()
        place, lead = peaks[best], leads[:, best]
        if (lead > (_NEWCOMER if self.taken else 2 * _NEWCOMER)).sum() < 2:
            return False
        if self.taken < self._most:
            self._take(place, _FRESH_LEAD)
            return True

        if self._lead.min() < min(0.3, 1.5 * np.sort(lead)[-3]):  # an echo, or a double
            mover = self._lead.argmin()
        else:
            silent = self.spoke[-_KEPT // 2 :].sum(axis=0) < 2
            if not silent.any() or (lead[-_KEPT // 2 :] > _MOVER).sum() < 4:
                return False
            # The former seat counts too, so a talker gets their output back from an intruder.
            distance = np.abs([self._lags, self._former] - place).sum(axis=2).min(axis=0)
            mover = np.where(silent, distance, np.inf).argmin()
        walked = not self.in_line and np.abs(self._lags[mover] - place).max() < 2 * _LOBE
        self._former[mover], self._lags[mover] = self._lags[mover], place
        self._lead[mover] = _FRESH_LEAD
        return not walked

    def _follow(self) -> None:
        """Note who spoke, and let their seats drift to where the sound now comes from."""
        scores = self._scores(self._lags)
        self.spoke = np.zeros((len(scores), self._most), bool)
        self.spoke[np.arange(len(scores)), scores.argmax(axis=1)] = scores.max(axis=1) > _HEARD
        if self._doubled:
            return
        recency = np.exp(np.linspace(-3, 0, _KEPT))[-len(scores) :]
        for seat, lags in enumerate(self._lags):
            weights = self.spoke[:, seat] * self._onset * recency * scores[:, seat]
            if weights.sum() > 0.3:
                rival = np.delete(scores, seat, axis=1).max(axis=1, initial=0)
                lead = 1 - (weights @ rival) / (weights @ scores[:, seat])
                self._lead[seat] += 0.15 * (lead - self._lead[seat])
                pull = np.einsum("g,gpl->pl", weights.astype(np.float32), self._correlation)
                # A delay far off is taken only if it is far better: one glance may mix two talkers.
                pull[np.abs(np.arange(2 * _REACH) - lags[:, None]) > _STRIDE] *= 0.6
                lags[:] = pull.argmax(axis=1)
