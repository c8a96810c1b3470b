"""Tells how two clocks differ from the lags between their tracks.

A lag is the clocks' difference plus the sound's way through the room. That part is information
which must be kept: it is small, differs from talker to talker, and stays the same for each:

    lag(t) = room_k + offset + drift · t + wander(t) + the jumps before t,    while talker k speaks.

Who speaks is not known. So the drift, the jumps and the clocks' slow wander are chosen in turn to
line up the most pairs of matches, by a Gaussian kernel about as wide as a talker sways. The offset
comes last, and is the part of the lags that no room could explain.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtbss.audio.recorders.matches import Matches
from rtbss.dsp.arrays import Array

_MOST_DRIFT = 300e-6  # more follows worse clocks, and pairs more matches of different talkers
_ROOM_S = 0.025  # sound travels 8.5 m, so a longer lag is not the room's
_COMPACT_S = 0.002  # no lag between the microphones of a compact pair is longer
_ECHO_S = 0.6  # nor any by way of a call's loudspeakers
_SWAY_S = 1e-4  # by which a seated talker's lag varies
_LEAST_DRIFT_S = 3e-4  # from end to end; leaning forward does as much
_BLOCK_S = 120  # for which a clock's speed is taken as steady
_MEMORY, _AHEAD = 120, 30  # matches
_FEWEST = 3  # matches that prove anything
_WETTER = 0.15  # from which a talker is plainly nearer to one microphone
_SAME_DB, _SAME_WETNESS = 6, 0.3  # deviations of one talker's level and `wetter`
_CLOSE_BASS = 0.6  # a likeness that only the microphones of a compact pair reach
# How much steadier a drift must make the lags: all of them, and each third. Less takes a walk for a
# drift, and more misses a slow one.
_STEADIER, _STEADIER_PARTS = 1.5, 0.85


class Jump(NamedTuple):
    between: tuple[float, float]
    """The times of the matches on either side."""
    lags: Array
    """The talkers' lags just before it."""
    seconds: float


@dataclass(frozen=True)
class Timing:
    """The second clock's lead, in seconds: `leads` at `times` and straight between, plus jumps."""

    times: Array
    leads: Array
    jumps: tuple[Jump, ...]

    @property
    def drift(self) -> float:
        return float((self.leads[-1] - self.leads[0]) / (self.times[-1] - self.times[0]))

    @property
    def in_step(self) -> bool:
        return not (self.jumps or self.leads.any())


def fit_timing(matches: Matches, seconds: float, other_seconds: float) -> Timing | None:
    """For two tracks of those lengths. None if the matches are too few to believe."""
    matches = _in_order(_confirmed(matches))
    if len(matches) < _FEWEST:
        return None
    time, slope = matches["time"], _slope(matches)
    level = matches.copy()
    level["lag"] -= slope * time
    steps = _steps(level)
    level["lag"] -= np.cumsum(steps)
    lag = float(np.median(matches["lag"]))
    overlap = min(seconds, other_seconds - lag) - max(-lag, 0)
    leaps = np.count_nonzero(np.abs([matches["lag"][0], *steps]) > _ECHO_S)
    if len(matches) < min(0.4 * overlap, 15 * int(leaps)):
        return None  # scraps of the same material, such as a jingle, and not one event

    times, leads = _wander(level, seconds)
    leads += slope * times
    level["lag"] += slope * time
    if not _drifts(level, (leads[-1] - leads[0]) / seconds):
        leads[:] = 0
    drifted = np.interp(time, times, leads)
    level["lag"] -= drifted
    offset = _offset(level, moved=bool(leads.any()))
    jumps = []
    for n in np.flatnonzero(steps):
        talkers = level["lag"][max(n - _AHEAD, 0) : n + _AHEAD]
        lags = talkers + drifted[n] + steps[:n].sum()
        jumps.append(Jump((time[n - 1], time[n]), lags, float(steps[n])))
    return Timing(times, leads + offset, tuple(jumps))


def _pairs(matches: Matches, reach: int) -> tuple[Array, Array]:
    """The indices of matches, up to `reach` apart, that may be one talker's on drifting clocks."""
    one = np.arange(len(matches)).repeat(reach)
    other = one + np.tile(np.arange(1, reach + 1), len(matches))
    one, other = one[other < len(matches)], other[other < len(matches)]
    time, lag = matches["time"], matches["lag"]
    near = np.abs(lag[other] - lag[one]) < _SWAY_S + _MOST_DRIFT * (time[other] - time[one])
    return one[near], other[near]


def _confirmed(matches: Matches) -> Matches:
    return matches[np.union1d(*_pairs(matches, 8))]


def _in_order(matches: Matches) -> Matches:
    """Less the runs that contradict a longer one, as when a piece of music is played twice."""
    runs = np.split(matches, np.flatnonzero(np.abs(np.diff(matches["lag"])) > _ECHO_S) + 1)

    def follows(sooner: int, later: int) -> bool:
        end, start = runs[sooner][-1], runs[later][0]
        return bool(end["time"] + end["lag"] < start["time"] + start["lag"] + _ECHO_S)

    kept: list[int] = []
    for n in sorted(range(len(runs)), key=lambda n: -len(runs[n])):
        if not kept or (len(runs[n]) >= _FEWEST and all(follows(*sorted((n, k))) for k in kept)):
            kept.append(n)
    return np.concatenate([runs[n] for n in sorted(kept)])


def _slope(matches: Matches) -> float:
    """The drift that lines up the most pairs of matches, be they of one talker or another."""
    one, other = (ends[:: 1 + len(matches) // 200] for ends in _pairs(matches, 60))
    run, rise = (matches[name][other] - matches[name][one] for name in ("time", "lag"))
    slopes = np.linspace(-_MOST_DRIFT, _MOST_DRIFT, 301)
    slope = max(slopes, key=lambda slope: _near(rise - slope * run, _SWAY_S / 2).sum())
    for _ in range(10):
        weighted = _near(rise - slope * run, _SWAY_S / 3) * run
        slope = weighted @ rise / (weighted @ run + 1e-30)
    return float(slope)


def _near(distance: Array, width: float) -> Array:
    return np.exp(-0.5 * np.minimum((distance / width) ** 2, 100))


def _compared(new: Matches, known: Matches) -> tuple[Array, Array]:
    """(new, known): by how much their lags differ, and how like one talker they are otherwise."""
    lag, level, wetter = (new[n][:, None] - known[n] for n in ("lag", "level_db", "wetter"))
    return lag, _near(level, _SAME_DB) * _near(wetter, _SAME_WETNESS)


def _explained(lag: Array, affinity: Array, shift: float) -> Array:
    """For each new match, from 0 to 1: is it a known talker's, if the lags have moved so far?"""
    return (affinity * _near(lag - shift, 2 * _SWAY_S)).max(axis=1)


def _shift(lag: Array, affinity: Array) -> float:
    """The move of all lags that best explains the new matches, and the sooner ones most."""
    bins, places = np.unique(np.rint(lag / _SWAY_S), return_inverse=True)
    votes = np.bincount(places.ravel(), affinity.ravel())
    urgency = 0.95 ** np.arange(len(lag))
    shifts = _SWAY_S * bins[np.argsort(-votes)[:12]]
    shift = max(shifts, key=lambda shift: urgency @ _explained(lag, affinity, shift))
    return _settled(lag, affinity, shift)


def _settled(lag: Array, affinity: Array, shift: float) -> float:
    for _ in range(5):
        shift = np.average(lag, weights=affinity * _near(lag - shift, _SWAY_S / 2))
    return float(shift)


def _steps(matches: Matches) -> Array:
    """For each match, the jump just before it."""
    matches, steps = matches.copy(), np.zeros(len(matches))
    for n in range(2, len(matches)):
        first, seconds = _jump(matches[n : n + _AHEAD], matches[max(n - _MEMORY, 0) : n])
        if seconds:
            steps[n + first] += seconds
            matches["lag"][n + first :] -= seconds
    return steps


def _jump(new: Matches, known: Matches) -> tuple[int, float]:
    """Where among `new` the known talkers turn up at other lags, and by how much. Or (0, 0)."""
    strangeness = np.abs(known["lag"] - new["lag"][0]).min()
    if strangeness < 3 * _SWAY_S:
        return 0, 0
    new = new[np.logical_and.accumulate(np.abs(new["lag"] - new["lag"][0]) < _ROOM_S)]
    lag, affinity = _compared(new, known)
    if strangeness > _ECHO_S:
        return 0, _shift(lag, affinity)
    before_return = np.cumsum(_explained(lag, affinity, 0) > 0.5) < 2
    new, lag, affinity = new[before_return], lag[before_return], affinity[before_return]
    if len(new) < _FEWEST:
        return 0, 0
    shift = _shift(lag, affinity)
    moved = new["lag"][_explained(lag, affinity, shift) > 0.5]
    if len(moved) < _FEWEST or abs(shift) < _COMPACT_S:
        return 0, 0
    # One talker at a new lag may be a newcomer. Two who have moved alike are not.
    two_talkers = np.ptp(np.sort(moved)[1:-1]) > _COMPACT_S
    if abs(shift) > _ROOM_S or two_talkers or (_compact(known) and _compact(new)):
        nearer = np.abs(lag - shift).min(axis=1) < np.abs(lag).min(axis=1)
        return int(nearer.argmax()), shift
    return 0, 0


def _wander(matches: Matches, seconds: float) -> tuple[Array, Array]:
    """Times from 0 to `seconds`, and how far the lags have crept by each."""
    blocks = np.array_split(matches.copy(), max(len(matches) // _BLOCK_S, 1))
    creep = np.zeros(len(blocks))
    for n in range(1, len(blocks)):
        lag, affinity = _compared(blocks[n], np.concatenate(blocks[max(n - 2, 0) : n]))
        affinity = affinity * (np.abs(lag - creep[n - 1]) < _COMPACT_S / 2)
        creep[n] = _shift(lag, affinity + 1e-30) if affinity.sum() > 10 else creep[n - 1]
        blocks[n]["lag"] -= creep[n]
    times = np.array([block["time"].mean() for block in blocks])
    if len(blocks) == 1:
        return np.array([0, seconds]), np.zeros(2)
    speeds = np.diff(creep) / np.diff(times)
    creep[[0, -1]] += speeds[[0, -1]] * ([0, seconds] - times[[0, -1]])
    times[[0, -1]] = 0, seconds
    return times, creep


def _drifts(matches: Matches, slope: float) -> bool:
    """Whether the talkers' lags are far steadier if the clocks drift by `slope`."""

    def gain(part: Matches) -> float:
        return _steadiness(part["lag"] - slope * part["time"]) / _steadiness(part["lag"])

    if abs(slope) * np.ptp(matches["time"]) < _LEAST_DRIFT_S:
        return False
    # A walk across the room may look like drift, but it has a beginning and an end.
    thirds = np.array_split(matches, 3)
    return gain(matches) > _STEADIER and min(map(gain, thirds)) > _STEADIER_PARTS


def _steadiness(lags: Array) -> float:
    """About the number of pairs that are alike."""
    gaps = np.minimum(np.diff(np.sort(lags), prepend=lags.min()), 10 * _SWAY_S)
    counts = np.bincount(np.rint(np.cumsum(gaps) * 10 / _SWAY_S).astype(int))
    return float(counts @ np.convolve(counts, _near(np.arange(-20, 21), 5))[20:-20])


def _compact(matches: Matches) -> bool:
    """Whether the microphones are so close that no talker is much nearer to either."""
    low, high = np.percentile(matches["lag"], [10, 90])
    alike = np.median(matches["bass"]) > _CLOSE_BASS and abs(matches["wetter"].mean()) < _WETTER
    return bool(alike and high - low < _COMPACT_S)


def _offset(matches: Matches, moved: bool) -> float:
    """The lag that is not the room's. It is 0 if the room explains them all, unless `moved`."""
    low, high = np.percentile(matches["lag"], [10, 90])
    if _compact(matches):
        return (low + high) / 2 if moved or abs(low + high) / 2 > _COMPACT_S else 0
    # A voice reaches its own microphone first, and that microphone has the least reverberation.
    first, second = (_owner(matches, side) for side in (1, -1))
    if first is not None and second is not None and first > second:
        in_step = second - _COMPACT_S / 2 < 0 < first + _COMPACT_S / 2
        return 0 if in_step and not moved else (first + second) / 2
    # A lone voice that comes late to the other microphone may come from a call's loudspeaker.
    lone = high - low < _COMPACT_S
    latest, earliest = (_ECHO_S if lone and o is not None else _ROOM_S for o in (first, second))
    if not moved and low < latest and high > -earliest:
        return 0
    if first is not None:
        return min((low + high) / 2, first - _COMPACT_S)
    return (low + high) / 2 if second is None else max((low + high) / 2, second + _COMPACT_S)


def _owner(matches: Matches, side: int) -> float | None:
    """The lag of a talker who is plainly nearer to the first microphone (1) or the second (-1)."""
    lag, wetter = matches["lag"], side * matches["wetter"]
    if not (wetter > _WETTER).any():
        return None
    middle = np.percentile(lag[wetter > _WETTER], 50, method="nearest")
    theirs = wetter[np.abs(lag - middle) < 3 * _SWAY_S]
    return float(middle) if len(theirs) >= _FEWEST and np.median(theirs) > _WETTER else None
