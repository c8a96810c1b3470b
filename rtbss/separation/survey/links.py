"""What tracks share, by GCC-PHAT in windows of a second in which one of them sounds.

The height of the peak is the likeness, from 0 to 1. Chance gives 0.05, two personal microphones
0.1 to 0.7, and an array's microphones or a copy through a codec more. So a copy is not told by its
likeness alone. It is told by holding all of another track and, at other times, something else.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtbss.dsp.arrays import Array, Recording
from rtbss.methods.personal.delays import CLEAR, ECHO_MS, WINDOW_S, DelayMeter
from rtbss.parallel import in_order
from rtbss.separation.survey.envelope import Envelope

FEWEST = 3
"""Windows that prove something. Fewer may be one click, seen by windows that overlap."""

_BUDGET, _LEAST, _MOST = 320, 9, 75  # windows: in all, and for each track
_SOUNDING_DB, _LOUD_DB = 15, 8  # below the level of a track's loud windows
_STEADY_MS = 1.5  # within which the lags of one talker agree, leaning included
_DRY = 0.55  # likeness. Lower would take close microphones for copies, higher miss poor codecs.
_SAME, _SAME_MS = 0.75, 0.06  # of a late copy of one track, which two talkers' lags would exceed
_CODED = 0.65  # likeness of a track to its copy at 16 kb/s, at least
_ARRAY_MS = 1  # the longest lag between neighbours in an array
_OWN = 0.35  # of the likeness of a copy, below which another voice outweighs it
_UNLIKE, _FULL_DB = 0.7, 10  # how far the likeness to a mix must fall, and its parts' level may
_APART_DB = 6  # under a copy's usual level, from which the original is taken to be silent
_SHARED = 0.08  # of a track's windows, whose sound another must have for both to be in one room
_TURNS = 3  # changes between two kinds of window. A mute makes two at most.


class Observations(NamedTuple):
    """Of the windows in which one track sounds, in order of time."""

    windows: Array  # (n,)
    loud: Array  # (n,): whether it is loud there, and so holds more than bleed
    likeness: Array  # (n, tracks)
    lags_ms: Array  # (n, tracks): by which each track follows it
    levels_db: Array  # (n, tracks): of each track over it


@dataclass(frozen=True)
class Links:
    seen: list[Observations]  # for each track
    relative: Array  # (windows, tracks): dB over the level of each one's loud windows

    @classmethod
    def of(cls, tracks: Recording, rate: int, envelope: Envelope) -> "Links":
        levels, meter = envelope.windows, DelayMeter(rate)
        relative = levels - envelope.loud_levels
        chosen = [_choose(relative, track) for track in range(levels.shape[1])]
        anchors = defaultdict(list)
        for track, windows in enumerate(chosen):
            for window in windows.tolist():
                anchors[window].append(track)

        def measure(window: int) -> dict[int, tuple[Array, Array]]:
            spectra = meter.spectra(tracks[envelope.frames_of(window)])
            return {track: meter.peaks(spectra, track) for track in anchors[window]}

        peaks = dict(zip(sorted(anchors), in_order(measure, sorted(anchors)), strict=True))
        seen = []
        for track, windows in enumerate(chosen):
            likeness, lags = np.swapaxes([peaks[window][track] for window in windows], 0, 1)
            over = levels[windows] - levels[windows, track, None]
            loud = relative[windows, track] > -_LOUD_DB
            seen.append(Observations(windows, loud, likeness, lags, over))
        return cls(seen, relative)

    def shared_lags(self, track: int, other: int) -> Array:
        """For each window of `track`, the lag of `other`. NaN unless it is clear, and recurs."""
        seen = self.seen[track]
        lags = np.where(seen.likeness[:, other] > CLEAR, seen.lags_ms[:, other], np.nan)
        company = (np.abs(lags[:, None] - lags) < _STEADY_MS).sum(axis=1)
        return np.where(company >= FEWEST, lags, np.nan)

    def share(self, one: int, other: int) -> bool:
        found = (np.isfinite(self.shared_lags(*pair)) for pair in ((one, other), (other, one)))
        return any(windows.mean() > _SHARED for windows in found)

    def lag_ms(self, track: int, other: int) -> float:
        """By which `other` usually follows, where the two are most alike."""
        seen = self.seen[track]
        best = seen.likeness[:, other] >= np.median(seen.likeness[:, other])
        return float(np.percentile(seen.lags_ms[best, other], 50, method="nearest"))

    def holds_copy(self, holder: int, original: int) -> bool:
        """Whether `holder` has the sound of `original` with no room between them."""
        theirs, own = self.seen[original], self.seen[holder]
        usual = np.median(theirs.likeness[theirs.loud, holder])
        lag_ms = self.lag_ms(original, holder)
        overlap = 1 - abs(lag_ms) / (1000 * WINDOW_S)  # of the two tracks' windows
        if usual < _DRY * overlap**2 or lag_ms < -ECHO_MS:
            return False
        late = lag_ms > ECHO_MS
        if late and usual > _SAME and np.median(own.likeness[:, original]) > _SAME:
            return bool(np.ptp(np.percentile(theirs.lags_ms[:, holder], [15, 85])) < _SAME_MS)
        gain_db = np.median(theirs.levels_db[theirs.loud, holder])
        apart = own.levels_db[:, original] < -gain_db - _APART_DB
        if not _alternate(~apart, apart, turns=1 if late else _TURNS):
            return False
        # Two microphones are as alike whoever speaks, and each has the other's owner only faintly.
        otherwise = np.median(own.likeness[apart, original])
        is_full = np.median(self.relative[theirs.windows[theirs.loud], holder]) > -_FULL_DB
        is_mixed = otherwise < _UNLIKE * usual and is_full
        return bool(otherwise < 2 * CLEAR or is_mixed)

    def are_twins(self, one: int, other: int) -> bool:
        """Whether they differ only as a codec makes them: never in time, and never in level.

        Two microphones of an array can look so too, but then a third is nearly as like them.
        """
        for track, twin in ((one, other), (other, one)):
            seen = self.seen[track]
            likeness = np.median(seen.likeness[seen.loud], axis=0)
            lag_ms = np.percentile(np.abs(seen.lags_ms[seen.loud, twin]), 95)
            swing_db = np.ptp(np.percentile(seen.levels_db[seen.loud, twin], [5, 95]))
            if likeness[twin] < _CODED or lag_ms > _SAME_MS or swing_db > _APART_DB / 2:
                return False
            thirds = np.delete(np.arange(len(likeness)), [one, other]).tolist()
            if any(likeness[n] > _DRY and abs(self.lag_ms(track, n)) < _ARRAY_MS for n in thirds):
                return False
        return True

    def is_played_to(self, track: int, listener: int) -> bool:
        """Whether `listener` has the sound of `track`, and at other times sound that it lacks."""
        if np.isfinite(self.shared_lags(track, listener)).mean() < 0.5:
            return False
        own = self.seen[listener]
        shared = np.isfinite(self.shared_lags(listener, track))
        if not shared.any():
            return False
        usual_db = np.median(own.levels_db[shared, track])
        apart = ~shared & (own.levels_db[:, track] < usual_db - 3 * _APART_DB)
        late = self.lag_ms(track, listener) > ECHO_MS
        return _alternate(shared, apart, turns=1 if late else _TURNS)

    def is_alongside(self, track: int, holder: int, lag_ms: float) -> bool:
        """Whether `holder` has it just as late as a known copy, as a mix has all its parts."""
        seen = self.seen[track]
        is_clear = np.median(seen.likeness[seen.loud, holder]) > _DRY
        return bool(is_clear and abs(self.lag_ms(track, holder) - lag_ms) < 2 * _SAME_MS)

    def is_dry(self, track: int, other: int) -> bool:
        """Whether `other` has it all but unchanged, as no loudspeaker would give it."""
        seen = self.seen[track]
        return bool(np.median(seen.likeness[seen.loud, other]) > _SAME)

    def own_windows(self, track: int, originals: list[int]) -> Array:
        """Those in which `track` is no copy of `originals`. What it has first is its own."""
        seen = self.seen[track]
        copied = (seen.likeness > CLEAR) & (seen.lags_ms < ECHO_MS)
        likeness = (seen.likeness * copied)[:, originals].sum(axis=1)
        return seen.windows[likeness <= _OWN * np.percentile(likeness, 90)]


def _choose(relative: Array, track: int) -> Array:
    """Windows in which `track` sounds: from all over, where it stands out most, and its loudest."""
    count = int(np.clip(_BUDGET // relative.shape[1], _LEAST, _MOST))
    sounding = np.flatnonzero(relative[:, track] > -_SOUNDING_DB)
    spread = sounding[np.linspace(0, len(sounding) - 1, count - count // 6).astype(int)]
    others = np.delete(relative[sounding], track, axis=1).max(axis=1, initial=-200)
    prominent = sounding[np.argsort(others - relative[sounding, track])[: count // 6]]
    return np.unique([*spread, *prominent, relative[:, track].argmax()])


def _alternate(one: Array, other: Array, turns: int) -> bool:
    """Whether there are enough windows of both kinds, which change places so often."""
    changes = np.count_nonzero(np.diff(one[one | other]))
    return bool(min(one.sum(), other.sum()) >= FEWEST and changes >= turns)
