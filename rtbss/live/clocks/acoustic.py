"""What the sound says of two channels' clocks.

GCC-PHAT gives the delay τ between the channels in each segment. For the talker or the reflection k
that dominates the segment at time t,

    τ(t) = a_k + offset + drift · t + the head's movement.

The drift is the slope that all these lines share. It is fitted to the differences between pairs of
segments, so that nobody need know who speaks: a pair from two places lies far off the line, and
gets no weight. The fit starts from pairs that are close in time, and takes in ever wider ones.

The offset shows once two people have spoken, as a voice reaches its own microphone first: the
delays of the one who is loudest on each side must lie either side of zero. But a late correction
makes the separation learn again. So a first talker whose delay is implausible is moved to zero,
which leaves everyone else's on the right side of it.
"""

from collections import deque

import numpy as np
import scipy.fft

from rtbss.dsp.arrays import Array
from rtbss.dsp.gcc_phat import peak_delays, phase_transform
from rtbss.dsp.stft import hann
from rtbss.live.clocks.estimate import DriftEstimate

SEGMENT_S = 0.64  # longer takes in more of the room's reverberation, and blurs a large drift
_BAND_HZ = 200, 4_000
_LONGEST_DELAY_S = 0.25

_MOST_DELAYS = 160  # the cost grows with its square
_MEMORY_S = 300  # longer measures a drift more finely, and follows a change later
_MOST_DRIFT = 1.5e-3
_NEAR_S = 1.5  # between the segments of the pairs that the fit starts from
_LEAST_PAIRS = 8  # of segments, for a fit to be believed
_SAME_PLACE_S = 2e-4  # more forgives a head its movement, and mixes up places
_STILL_S = 8e-5  # by which the delay of even a still head may change
_WANDER, _MOST_WANDER_S = 4e-5, 8e-4  # of a head's delay with time, and in all
# The sound overrules the clocks once it explains so many times as many pairs, and until it explains
# no more than so many. Less would take a talker who leans for a drift.
_BETTER, _STILL_BETTER = 2, 1.2
_TELLING_S = 6e-4  # by which two drifts must differ over a pair, for it to favour one

_LEAST_VOTES, _AGREEING_S = 3, 4e-4  # segments that must agree on a talker's delay, and how well
_RECENT = 100  # segments in which the two talkers are looked for
_APART_DB = 10  # between the two talkers' ratios of level, at least
_TABLE_S, _ROOM_S = 0.007, 0.015  # the longest that a voice takes between two: usually, and ever
_LOUDSPEAKER_S = 0.03  # a longer delay, one way only, is that of a call's sound from a loudspeaker
_EARLY_S = 0.002  # by which bleed may come before its voice: the filters look twice as far ahead


def delay_between(first: Array, other: Array) -> float:
    """Seconds by which a segment of `other` is later, at whatever rates. NaN if that is unclear."""
    low, high = (round(hz * SEGMENT_S) for hz in _BAND_HZ)
    spectra = [scipy.fft.rfft(x * hann(len(x)))[:high] for x in (first, other)]
    cross = phase_transform(spectra[1] * spectra[0].conj())
    cross[:low] = 0
    rate = 2 * _BAND_HZ[1]
    return float(peak_delays(cross[None], 2 * high, _LONGEST_DELAY_S * rate)[0] / rate)


class DriftFit:
    def __init__(self) -> None:
        self._delays: list[tuple[float, float, int]] = []  # each with its time and its stretch
        self._stretch = 0
        self._estimate: DriftEstimate | None = None
        self._spans = self._changes = np.empty(0)  # of time and of delay, in each pair
        self._sides = np.empty(0, bool)  # of each pair: which microphone its talker is nearer
        self._overrules = False
        self._scatter_s = _SAME_PLACE_S  # within which most pairs from one place fit the drift

    def interrupt(self) -> None:
        """Frames were lost, so later delays cannot be compared with earlier ones."""
        self._stretch += 1

    def add(self, seconds: float, delay: float) -> None:
        """Take the delay at that time, as it would be if no drift had been made up for."""
        self._delays = [entry for entry in self._delays if entry[0] > seconds - _MEMORY_S]
        self._delays.append((seconds, delay, self._stretch))
        if len(self._delays) > _MOST_DELAYS:
            older = slice(_MOST_DELAYS // 2)
            self._delays[older] = self._delays[older][::2]
        times, delays, stretches = np.array(self._delays).T
        earlier, later = np.nonzero(np.triu(stretches[:, None] == stretches, 1))
        self._spans, self._changes = times[later] - times[earlier], delays[later] - delays[earlier]
        self._estimate = self._fit() or self._estimate
        places = delays - (self._estimate.drift if self._estimate else 0) * times
        self._sides = places[earlier] > _middle(places)

    def drift(self, clocks: DriftEstimate) -> float:
        """Given what the devices' clocks say, which stands unless the sound clearly differs."""
        if self._estimate is None:
            return clocks.drift
        heard = self._estimate.drift
        own, theirs = (self._weights(d, self._scatter_s) for d in (heard, clocks.drift))
        better = _STILL_BETTER if self._overrules else _BETTER
        # Most pairs are too close in time to tell a small drift. The others can, if two talkers
        # agree on it, as they would not if they only leaned.
        far = abs(heard - clocks.drift) * self._spans > _TELLING_S
        self._overrules = own.sum() > better * theirs.sum() or all(
            own[side].sum() > better * theirs[side].sum() + _LEAST_PAIRS
            for side in (far & self._sides, far & ~self._sides)
        )
        return heard if self._overrules else clocks.combined(self._estimate).drift

    def _fit(self) -> DriftEstimate | None:
        spans, changes = self._spans, self._changes
        near = (spans < _NEAR_S) & (np.abs(changes) < _MOST_DRIFT * spans)
        if near.sum() < _LEAST_PAIRS:
            return None
        drift, widest = float(np.median(changes[near] / spans[near])), _NEAR_S
        tolerances = np.minimum(_SAME_PLACE_S + _WANDER * spans, _MOST_WANDER_S)
        while widest < 4 * spans.max():
            widest *= 2
            weights = self._weights(drift, tolerances) * (spans < widest)
            if weights.sum() < _LEAST_PAIRS:
                return None
            drift = float(weights @ (spans * changes) / (weights @ spans**2))
        misfit = float(np.average(np.abs(changes - drift * spans), weights=weights))
        self._scatter_s = min(max(4 * misfit, _STILL_S), _SAME_PLACE_S)
        return DriftEstimate(drift, misfit / float(np.average(spans, weights=weights)))

    def _weights(self, drift: float, tolerance_s: Array | float) -> Array:
        """Tukey's biweight of each pair."""
        misfit = (self._changes - drift * self._spans) / tolerance_s
        return np.maximum(1 - misfit**2, 0) ** 2


class OffsetFinder:
    def __init__(self) -> None:
        self._heard: deque[tuple[float, float]] = deque(maxlen=_RECENT)
        self._is_new = True  # until the first talker's delay is known

    def add(self, delay: float, first_louder_db: float) -> float:
        """Take a segment as it was merged. Gives the seconds by which the other channel is too
        late, which the caller makes up for at once, or 0 if it is near enough or unknown."""
        self._heard.append((delay, first_louder_db))
        offset = self._offset(*np.array(self._heard).T)
        if offset:
            self._heard = deque(((d - offset, db) for d, db in self._heard), _RECENT)
        return offset

    def _offset(self, delays: Array, ratios_db: Array) -> float:
        middle_db = (ratios_db.max() + ratios_db.min()) / 2
        first = _agreed(delays[ratios_db >= middle_db + _APART_DB / 2])
        other = _agreed(delays[ratios_db <= middle_db - _APART_DB / 2])
        if 0 < first - other < 2 * _ROOM_S:
            self._is_new = False
            return (first + other) / 2 if min(first, -other) < -_EARLY_S else 0.0
        alone = _agreed(delays)
        if np.isnan(alone) or not self._is_new:
            return 0.0
        self._is_new = False
        louder_side = np.sign(np.median(ratios_db[np.abs(delays - alone) < _AGREEING_S]))
        implausible = alone * louder_side < -_EARLY_S / 2 or abs(alone) > _TABLE_S
        return alone if implausible and abs(alone) < _LOUDSPEAKER_S else 0.0


def _middle(delays: Array) -> float:
    """Between the two commonest talkers' delays. NaN if there is only one."""
    gaps = np.abs(delays[:, None] - delays)
    votes = (gaps < _AGREEING_S).sum(axis=1)
    first = votes.argmax()
    others = votes * (gaps[first] > 2 * _MOST_WANDER_S)
    return (delays[first] + delays[others.argmax()]) / 2 if others.max() >= _LEAST_VOTES else np.nan


def _agreed(delays: Array) -> float:
    """The delay that most of them have, or NaN if there is none."""
    votes = (np.abs(delays[:, None] - delays) < _AGREEING_S).sum(axis=1)
    if votes.max(initial=0) < max(_LEAST_VOTES, len(delays) / 3):
        return np.nan
    return float(delays[votes.argmax()])
