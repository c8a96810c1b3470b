"""Finds, second by second, where the sound of one track turns up in another.

Sketches keep only their phases, so the correlation of two is a GCC-PHAT (`dsp/gcc_phat.py`). Its
peak is a match. The side of the peak on which it trails off tells which has more reverberation.
"""

from typing import TypeAlias

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from rtbss.audio.recorders.sketch import HOP, Sketch
from rtbss.dsp.arrays import Array, excerpt

Matches: TypeAlias = Array
"""A record of `_MATCH` for each second that was found, in order of time."""

_MATCH = np.dtype(
    [
        ("time", float),  # seconds into the first track
        ("lag", float),  # seconds by which the same sound lies later in the second
        ("likeness", float),  # their correlation there
        ("bass", float),  # the same below 250 Hz, where only close microphones hear alike
        ("level_db", float),  # the second's level over the first's, which tells talkers apart
        ("wetter", float),  # from -1 to 1: positive if the second has more reverberation
    ]
)
_WINDOW = 4096  # frames of a sketch, about a second. Longer is surer, and blurs a drift.
_WINDOWS = 8  # in a passage, which is followed or searched for as one
_REACH = _WINDOW // 2
_SEARCH_S = 70  # either way. Further finds a later start, and makes each search slower.
_CHANCE = 7 / np.sqrt(_WINDOW)  # unrelated windows seldom correlate by more
_ECHO = slice(4, 160)  # from 1 to 40 ms after a sound
_FRACTIONS = np.linspace(-1, 1, 129)  # of a frame, at which a peak is interpolated from `_NEAR`
_NEAR = np.arange(-12, 13)
_SINCS = np.sinc(_NEAR[:, None] - _FRACTIONS) * np.hanning(len(_NEAR) + 2)[1:-1, None]


def find_matches(first: Sketch, second: Sketch) -> Matches:
    """Follows the lag from passage to passage, and searches widely whenever it is lost."""
    passages = range(0, len(first), _WINDOWS * _WINDOW)
    found, lag, lost_since = [], 0, 0
    next_search, wait = 0, 1
    for n, start in enumerate(passages):
        found.append(_match(first, second, start, lag))
        if len(found[-1]) >= _WINDOWS // 2:
            lag, lost_since = round(np.median(found[-1]["lag"]) * first.rate), n
        elif n >= next_search:
            guess = _search(first, second, start, lag)
            if abs(guess - lag) > _REACH // 2 and len(_match(first, second, start, guess)) > 1:
                found += [_match(first, second, s, guess) for s in passages[lost_since : n + 1]]
                lag, lost_since, wait = guess, n, 1
            else:  # searching is dear, and some tracks never match
                next_search, wait = n + wait, min(wait + 1, 8)
    matches = np.concatenate([np.empty(0, _MATCH), *found])
    matches = matches[np.argsort(-matches["likeness"])]
    return matches[np.unique(matches["time"], return_index=True)[1]]


def _search(first: Sketch, second: Sketch, start: int, lag: int) -> int:
    """The likeliest lag for the passage at `start`."""
    passage, reach = first[start : start + _WINDOWS * _WINDOW], round(_SEARCH_S * first.rate)
    begin = max(start + lag - reach, 0)
    around = second[begin : max(start + lag + reach + len(passage), 0)]
    if not len(around):
        return lag
    size = scipy.fft.next_fast_len(len(around) + len(passage), real=True)
    cross = scipy.fft.rfft(around[:, 0], size) * scipy.fft.rfft(passage[::-1, 0], size)
    peak = np.abs(scipy.fft.irfft(cross, size)).argmax()
    return begin + int(peak) - (len(passage) - 1) - start


def _match(first: Sketch, second: Sketch, start: int, lag: int) -> Matches:
    """The windows of the passage at `start` that turn up within reach of `lag`."""
    stop, size = start + _WINDOWS * _WINDOW, _WINDOW + 2 * _REACH
    windows = excerpt(first, start, stop).reshape(_WINDOWS, _WINDOW)
    around = excerpt(second, start + lag - _REACH, stop + lag + _REACH)[:, 0]
    spectra = scipy.fft.rfft(sliding_window_view(around, size)[::_WINDOW])
    correlations = scipy.fft.irfft(spectra * scipy.fft.rfft(windows, size).conj()) / _WINDOW
    matches = []
    for n, correlation in enumerate(correlations):
        peak = _ECHO.stop + int(np.abs(correlation[_ECHO.stop : 2 * _REACH - _ECHO.stop]).argmax())
        fine = np.abs(correlation[peak + _NEAR] @ _SINCS)
        if fine.max() > _CHANCE:
            at, shift = start + n * _WINDOW, lag - _REACH + peak
            after, before = (np.sum(correlation[peak::way][_ECHO] ** 2) for way in (1, -1))
            level_db = second.level_db(at + shift, at + shift + _WINDOW)
            matches.append(
                (
                    (at + _WINDOW / 2) / first.rate,
                    (shift + _FRACTIONS[fine.argmax()]) / first.rate,
                    fine.max(),
                    _bass_likeness(windows[n], around[n * _WINDOW + peak :][:_WINDOW]),
                    level_db - first.level_db(at, at + _WINDOW),
                    (after - before) / (after + before),
                )
            )
    return np.array(matches, _MATCH)


def _bass_likeness(one: Array, other: Array) -> float:
    a, b = scipy.fft.rfft([one, other])[:, : _WINDOW // 16]
    return float(abs(np.vdot(a, b).real) / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-9))


def locate_jump(
    first: Sketch, second: Sketch, between: tuple[float, float], lags: Array, jump: float
) -> float:
    """The time at which the talkers' `lags` end. Where `second` goes on, they are `jump` more."""
    start, stop = (round(time * first.rate) for time in between)
    start = max(start - _WINDOW, stop - round(_SEARCH_S * first.rate), 0)
    steps = (stop + _WINDOW - start) // HOP
    heard = excerpt(first, start, start + steps * HOP)

    apart = np.abs(lags[:, None] + jump - lags).min()
    blur = round(min(apart / 3, 0.01) * first.rate)  # a far talker is mostly reflections

    def evidence(lags: Array) -> Array:
        shifts = np.rint(lags * first.rate).astype(int)[:, None] + np.arange(-blur, blur + 1)
        shared = np.zeros(steps)
        for shift in np.unique(shifts):
            products = heard * excerpt(second, start + shift, start + shift + len(heard))
            likeness = np.convolve(products.reshape(steps, HOP).mean(axis=1), [1 / 7] * 7, "same")
            shared += np.maximum(likeness**2 - 2 / (7 * HOP), 0)  # less twice what chance gives
        return np.cumsum(shared)

    missing = min(max(round(-jump * first.rate / HOP), 0), steps - 1)
    fit = evidence(lags)[: steps - missing] - evidence(lags + jump)[missing:]
    return (start + (int(fit.argmax()) + 1) * HOP) / first.rate
