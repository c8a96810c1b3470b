"""Who is where: each source's activity, level and direction.

Who speaks is the method's word where it has a model of its talkers. All else is told from the
signals alone.
"""

import math
from collections import deque
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from rtbss.dsp.arrays import Array, Audio
from rtbss.dsp.direction import SOUND_SPEED, Compass
from rtbss.dsp.fast_path.kernel import LOUDEST
from rtbss.dsp.gcc_phat import peak_delays, phase_transform
from rtbss.dsp.stft import hann
from rtbss.separation import samples
from rtbss.separation.activity import Activity, warm_up_activity
from rtbss.separation.settings import Settings
from rtbss.separation.speech import SpeechLog
from rtbss.separation.turns import PAUSE_STEPS, TurnInSteps, cut, extend, insert

_FRAME_S = 0.032
_FRAMES = 4  # in a step, which is what is judged at once
_BAND_HZ = (120, 7_500)
_WIDEST_M = 2.0  # assumed of an array whose positions are not given
_SILENCE_DB = -120.0

_PLACE_STEPS = 4  # of activity, until a direction is read; then twice as many between readings
_PLACE_MEMORY = 0.92  # for each active step. More is steadier, and follows a walker later.
_RECALLED_STEPS = 128  # within which a talker's first words can still be added
_PATIENCE_STEPS = 24  # for a learner that has fallen behind


@dataclass(frozen=True)
class SourceStatus:
    """One source, as of the last eighth of a second."""

    active: bool = False
    """Whether it has sound of its own, and not only leakage from others or steady noise."""
    level_db: float = _SILENCE_DB
    """The output's RMS level relative to full scale, no lower than -120."""
    delays_ms: tuple[float, ...] | None = None
    """How much later it reaches each microphone than the reference. NaN where that is unclear."""
    angle: float | None = None
    """Degrees, given the positions. For a line, 0 lies beyond the last microphone and 180 beyond
    the first. For other arrays it is the azimuth, turning from the x axis towards y."""


class _Step(NamedTuple):
    """What the signals say of a step, which waits for the method's word."""

    powers: list[float]
    speaking: list[bool]
    spectra: Array  # (channels, frames, bins)
    onsets: Array  # (sources, frames, bins)


class Tracker:
    """Follows a separation. One thread may observe while others read."""

    def __init__(self, settings: Settings, speech: SpeechLog | None = None) -> None:
        self._settings, self._speech = settings, speech
        self._waiting: deque[_Step] = deque()
        self._loudest: deque[float] = deque(maxlen=_RECALLED_STEPS)  # of the outputs, in each step
        self._corrected: set[int] = set()  # sources that have lost turns, from 1
        self._placed = [SourceStatus()] * settings.sources
        self._reference = settings.reference_mic
        self._compass = Compass(np.array(settings.positions)) if settings.positions else None
        self._size = scipy.fft.next_fast_len(round(_FRAME_S * settings.rate), real=True)
        self._window = hann(self._size)
        low, high = (min(hz * self._size // settings.rate, self._size // 2) for hz in _BAND_HZ)
        self._band = slice(low + 1, high)
        sources, channels, bins = settings.sources, settings.channels, high - low - 1

        self._step = np.zeros((channels + sources, _FRAMES * self._size), np.float32)
        self._microphones = np.zeros((_FRAMES * self._size, channels), np.float32)
        self._outputs = np.zeros((_FRAMES * self._size, sources), np.float32)
        self._filled = self._steps = 0
        self._activity = Activity(sources, bins)
        self._cross = np.zeros((sources, channels, high), np.complex64)
        self._active_steps = [0] * sources
        self._turns: list[list[TurnInSteps]] = [[] for _ in range(sources)]
        self.status = (SourceStatus(),) * sources
        warm_up_activity()

    def observe(self, microphones: Audio, outputs: Audio) -> None:
        """Take the next (frames, channels), and the (frames, outputs) aligned with them."""
        if self._settings.reference == "all":
            outputs = outputs[:, :: self._settings.channels]
        while len(microphones) >= (room := len(self._microphones) - self._filled):
            self._microphones[self._filled :], microphones = microphones[:room], microphones[room:]
            self._outputs[self._filled :], outputs = outputs[:room], outputs[room:]
            self._filled = 0
            self._measure_step()
            self._settle(_PATIENCE_STEPS)
        self._settle(_PATIENCE_STEPS)
        start, self._filled = self._filled, self._filled + len(microphones)
        self._microphones[start : self._filled] = microphones
        self._outputs[start : self._filled] = outputs

    def finish(self) -> None:
        """With the input over, wait no longer for the method's word on its last moments."""
        self._settle(0)
        self._correct(math.inf)

    def timeline(self) -> list[dict[str, Any]]:
        """Who spoke when and from where, in order of time, ready for JSON. Sources count from 1."""
        seconds = self._step.shape[1] / self._settings.rate
        entries = [
            {
                "source": number,
                "start": round(turn.start * seconds, 3),
                "end": round(turn.end * seconds, 3),
                "level_db": round(_decibels(turn.power / turn.active_steps), 1),
                "delays_ms": turn.delays_ms and [_tidy(d, 4) for d in turn.delays_ms],
                "angle": _tidy(turn.angle, 1),
            }
            for number, turns in enumerate(self._turns, 1)
            for turn in list(turns)
            if turn.active_steps > 1
        ]
        return sorted(entries, key=lambda entry: entry["start"])

    def false_talkers(self) -> list[int]:
        """The sources, from 1, all of whose turns proved to be someone else's or nobody's."""
        return sorted(self._corrected.copy() - {turn["source"] for turn in self.timeline()})

    def _measure_step(self) -> None:
        channels = self._settings.channels
        audio = self._step
        audio[:channels], audio[channels:] = self._microphones.T, self._outputs.T
        if not (audio.min() >= -LOUDEST and audio.max() <= LOUDEST):
            audio = samples.finite(audio)
        frames = audio.reshape(len(audio), _FRAMES, -1) * self._window
        spectra = scipy.fft.rfft(frames)[..., self._band]
        speaking, onsets = self._activity.judge(spectra[channels:])
        powers = (np.vecdot(audio[channels:], audio[channels:]) / audio.shape[1]).tolist()
        self._waiting.append(_Step(powers, speaking, spectra[:channels], onsets))
        self._publish([status.active for status in self.status], powers)

    def _settle(self, patience: int) -> None:
        """Judge the steps of which the method has had its say, and any beyond `patience`."""
        speech, length = self._speech, len(self._microphones)
        while self._waiting:
            start = self._steps * length
            if speech and speech.known < start + length and len(self._waiting) <= patience:
                return
            step = self._waiting.popleft()
            latest = (self._waiting or [step])[-1].powers
            said = speech and speech.take(start, start + length)
            if speech and said is None and speech.known < start + length:  # turns may only go on
                said = [
                    s and status.active
                    for s, status in zip(step.speaking, self.status, strict=True)
                ]
            self._publish(self._judge(step, said or step.speaking), latest)
            self._correct(self._steps * length)

    def _correct(self, frame: float) -> None:
        """Move the turns up to `frame` that the method has since found to be another's."""
        if not self._speech:
            return
        length, sources = len(self._microphones), dict(enumerate(self._turns))
        for correction in self._speech.take_corrections(frame):
            start, end = round(correction.start / length), round(correction.stop / length)
            if correction.reported in sources:
                moved = cut(sources[correction.reported], start, end)
                self._corrected.add(correction.reported + 1)
            else:
                moved = self._unreported(start, min(end, self._steps))
            if correction.actual in sources:
                insert(sources[correction.actual], moved)

    def _unreported(self, start: int, end: int) -> list[TurnInSteps]:
        """A turn for speech that was nobody's at the time, if its level is still known."""
        first = self._steps - len(self._loudest)
        powers = list(self._loudest)[max(start - first, 0) : max(end - first, 0)]
        return [TurnInSteps(start, end, sum(powers), len(powers), None, None)] if powers else []

    def _judge(self, step: _Step, speaking: list[bool]) -> list[bool]:
        """Add a step to the turns of those `speaking`. Gives who is in a turn."""
        if any(speaking):
            cross = phase_transform(step.spectra * step.spectra[self._reference].conj())
        self._steps += 1
        self._loudest.append(max(step.powers))
        for source, turns in enumerate(self._turns):
            if speaking[source]:
                evidence = (cross * step.onsets[source]).sum(axis=1)
                place = self._placed[source] = self._locate(source, self._placed[source], evidence)
                power, where = step.powers[source], (place.delays_ms, place.angle)
                extend(turns, TurnInSteps(self._steps - 1, self._steps, power, 1, *where))
        return [bool(turns) and self._steps - turns[-1].end < PAUSE_STEPS for turns in self._turns]

    def _publish(self, active: list[bool], powers: list[float]) -> None:
        self.status = tuple(
            SourceStatus(is_active, _decibels(power), place.delays_ms, place.angle)
            for is_active, power, place in zip(active, powers, self._placed, strict=True)
        )

    def _locate(self, source: int, status: SourceStatus, cross: Array) -> SourceStatus:
        """Add a step's whitened cross-spectra, and now and then read the direction from them."""
        self._cross[source] *= _PLACE_MEMORY
        self._cross[source, :, self._band] += cross
        self._active_steps[source] += 1
        if self._active_steps[source] % (_PLACE_STEPS * (2 if status.delays_ms else 1)):
            return status
        rate, width = self._settings.rate, self._compass.width if self._compass else _WIDEST_M
        delays = peak_delays(self._cross[source], self._size, 1.1 * width / SOUND_SPEED * rate)
        delays[self._reference] = 0
        if np.isfinite(delays).sum() < 2:
            return status
        angle = self._compass.angle(delays / rate) if self._compass else None
        delays_ms = tuple((1000 * delays / rate).tolist())
        return replace(status, delays_ms=delays_ms, angle=status.angle if angle is None else angle)


def _decibels(power: float) -> float:
    return max(10 * math.log10(power), _SILENCE_DB) if power > 0 else _SILENCE_DB


def _tidy(value: float | None, digits: int) -> float | None:
    return None if value is None or math.isnan(value) else round(value, digits)
