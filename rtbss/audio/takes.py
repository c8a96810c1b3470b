"""A take that its recorder cut into consecutive files: knowing one, and joining it."""

from collections.abc import Sequence
from itertools import groupby, pairwise

import numpy as np

from rtbss.audio.forms import place_in_time
from rtbss.audio.sound import InTurn, SideBySide, Sound
from rtbss.dsp.arrays import Array
from rtbss.dsp.gcc_phat import phase_transform
from rtbss.errors import InputError
from rtbss.events import Event, Listener
from rtbss.separation import samples

CONSECUTIVE = (
    "The files are taken for more microphones, side by side, but they do not seem to be of one "
    "time. If they are the parts of one take, add --join."
)

_EXCERPTS = 12  # more find a rarer shared sound, and read more of files that have none
_EXCERPT_S = 1
_BAND_HZ = (100, 4000)
_FARTHEST_S = 0.05  # from one microphone to another
_CLEAR = 7  # standard deviations: by chance, the best of all the lags reaches 4 or 5


def look_consecutive(sounds: Sequence[Sound]) -> bool:
    """Whether their time references follow on, or they are alike and share no sound.

    Mono files that share none are not suspect, since the two sides of a call do not either.
    """
    if len(sounds) < 2:
        return False
    if (times := _times(sounds)) and len(set(times)) > 1:
        ends = {time + sound.frames for time, sound in zip(times, sounds, strict=True)}
        if ends.intersection(times):
            return True
    alike = {sound.channels for sound in sounds} == {max(sounds[0].channels, 2)}
    return alike and not any(_share_sound(*pair) for pair in pairwise(sounds))


def join(sounds: Sequence[Sound], listener: Listener) -> list[Sound]:
    """One sound, of the parts in the order given.

    Where time references show that each part is a file for each microphone, they give the order.
    """
    if len(sounds) == 1:
        listener(Event(0.0, "note", "--join has no effect on a single file."))
    parts, times = list(sounds), _times(sounds)
    if times and 1 < len(set(times)) < len(times):
        by_time = sorted(zip(times, sounds, strict=True), key=lambda pair: pair[0])
        together = groupby(by_time, key=lambda pair: pair[0])
        parts = [SideBySide([sound for _, sound in files]) for _, files in together]
    elif times and times != sorted(times):
        message = "The files are joined as given, though their time references have another order."
        listener(Event(0.0, "warning", message))
    for part in parts:
        if part.channels != parts[0].channels:
            raise InputError(
                f'--join needs parts that are alike, and "{parts[0].path}" has {parts[0].channels} '
                f'channels where "{part.path}" has {part.channels}.'
            )
    return [InTurn(parts)]


def _times(sounds: Sequence[Sound]) -> list[int]:
    """The time references, if every file has one."""
    places = (place_in_time(sound.path, sound.rate) for sound in sounds)
    times = [time for time, _ in places if time is not None]
    return times if len(times) == len(sounds) else []


def _share_sound(first: Sound, second: Sound) -> bool:
    """By GCC-PHAT between their loudest channels, in excerpts from all over."""
    size, rate = _EXCERPT_S * first.rate, first.rate
    low, high = (_EXCERPT_S * hz for hz in _BAND_HZ)
    length, reach = min(first.frames, second.frames), round(_FARTHEST_S * rate)
    total = np.zeros(size)
    for start in range(0, length, max(size, length // _EXCERPTS)):
        cross = (_spectrum(first, start, size) * _spectrum(second, start, size).conj())[:high]
        cross[:low] = 0
        correlation = np.fft.irfft(phase_transform(cross), size)
        total += correlation
        for lags in (np.roll(correlation, reach), np.roll(total, reach)):
            if np.abs(lags[: 2 * reach]).max() > _CLEAR * lags[: 8 * reach].std():
                return True
    return False


def _spectrum(sound: Sound, start: int, size: int) -> Array:
    audio = samples.finite(sound.read(start, size))
    return np.fft.rfft(audio[:, audio.var(axis=0).argmax()] * np.hanning(size))
