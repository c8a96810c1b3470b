"""Clusters windows of audio by their time differences of arrival (TDOA), one cluster a seat.

A microphone's gain adds the same to every cluster's level there, and a track's offset the same to
every delay. Neither makes two clusters look alike.
"""

from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rtbss.dsp.arrays import Array, Audio
from rtbss.dsp.noise_floor import low_quantile
from rtbss.dsp.powers import decibels
from rtbss.methods.personal.delays import BAND_HZ, CLEAR, DelayMeter

STRIDE_S = 0.256  # between windows. Less finds an owner sooner, and costs more.
SAME_MS = 0.3  # delays that differ by less are those of one cluster

_EDGES_HZ = np.geomspace(*BAND_HZ, 13)
_LOUD_DB = 12  # over the floor. Less lets noise form a cluster, and more misses soft talkers.
_MUTED_DB = 25  # more than any gain or posture takes from a voice
_SLICES = 32  # of a window, whose quietest is a sample of the floor
_MEMORY = 240  # windows
_JOINING = 0.55  # of a window's delays, which must be a cluster's for it to join
_TINY = 1e-20


@dataclass(eq=False)
class Cluster:
    delays: Array  # ms, up to a constant. NaN where the voice was never clear.
    levels: Array  # dB
    evidence: float  # the sum of squares of its windows' best matches between two microphones
    windows: int = 1  # in which it was heard
    visits: int = 1  # how often the talk came to it from elsewhere
    seen: Array = field(init=False)  # windows behind each delay

    def __post_init__(self) -> None:
        self.seen = np.isfinite(self.delays).astype(int)

    @property
    def lateness(self) -> Array:
        """Milliseconds after the first microphone that hears it."""
        return self.delays - np.nanmin(self.delays)

    @property
    def spread(self) -> float:
        return float(np.nanmax(self.lateness))

    def agreement(self, other: "Cluster", within: float = SAME_MS) -> tuple[float, float]:
        """The share of the delays that match but for a constant, and that constant."""
        gaps = self.delays - other.delays
        gaps = gaps[np.isfinite(gaps)]
        if len(gaps) < 2:
            return 0, 0
        matches = np.abs(gaps[:, None] - gaps) < within
        best = matches[matches.sum(axis=1).argmax()]
        return (best.sum() - 1) / (len(gaps) - 1), gaps[best].mean()

    def absorb(self, other: "Cluster", offset: float) -> None:
        self.windows += 1
        self.evidence += other.evidence
        changes = other.levels - self.levels
        loudness = np.median(changes[(self.seen > 0) & (other.seen > 0)])
        muted = (other.seen == 0) & (changes < loudness - _MUTED_DB)
        unmuted = (self.seen == 0) & (changes > loudness + _MUTED_DB)
        self.levels += np.where(muted, loudness, changes) / min(self.windows, _MEMORY)
        self.levels[unmuted] = other.levels[unmuted] - loudness
        # A vote, since a reflection now and then beats the direct sound.
        gaps = other.delays + offset - self.delays
        agreed = np.abs(gaps) < SAME_MS
        self.seen = np.clip(self.seen + other.seen * np.where(agreed, 1, -1), 0, _MEMORY)
        self.delays[agreed] += gaps[agreed] / self.seen[agreed]
        replaced = (self.seen == 0) & (other.seen > 0)
        self.delays[replaced], self.seen[replaced] = other.delays[replaced] + offset, 1


class Analysis(NamedTuple):
    """What a window shows by itself."""

    frames: int
    slices: Array  # (channels, `_SLICES`) dB
    spectra: Array


class TdoaClustering:
    """Gathers clusters from windows of audio, in bounded memory."""

    def __init__(self, rate: int, channels: int) -> None:
        self._meter = DelayMeter(rate)
        self.size = self._meter.size
        self.stride = round(STRIDE_S * rate)
        self.found: list[Cluster] = []
        """The most heard first."""
        self.floor = np.zeros(channels)
        """Each microphone's steady noise, in dB."""
        self.loud_windows = 0
        """How many have held more than noise, up to a minute's."""
        self.settled = False
        """Whether `due` may give fewer windows."""
        self._most = 8 + 4 * channels
        self._edges = (_EDGES_HZ * self.size / rate).astype(int)
        self._floors: deque[Array] = deque(maxlen=_MEMORY)
        self._held = np.zeros((0, channels), np.float32)
        self._waited = 0
        self._last: Cluster | None = None

    def due(self, audio: Audio) -> Audio | None:
        """Take more of a stream, and give its latest window if it is time for one."""
        self._held = np.concatenate([self._held, audio])[-self.size :]
        self._waited += len(audio)
        if self._waited < 0.9 * self.stride * (1 + 3 * self.settled):
            return None
        self._waited = 0
        return self._held

    def observe(self, window: Audio) -> Cluster | None:
        """Up to `size` frames as a cluster of one, if two microphones share a sound in them."""
        return self.judge(self.analyse(window))

    def analyse(self, window: Audio) -> Analysis | None:
        """The first half of `observe`, which changes nothing. None if the window is silent."""
        signals = np.ascontiguousarray(window.T)
        steps = np.diff(signals)[:, : (len(window) - 1) // _SLICES * _SLICES]
        if not steps.any():
            return None
        slices = decibels(
            np.square(steps).reshape(len(steps), _SLICES, -1).mean(axis=2).astype(float)
        )
        return Analysis(len(window), slices, self._meter.spectra(signals.T))

    def judge(self, analysis: Analysis | None) -> Cluster | None:
        """The second half, for windows in order of time."""
        if analysis is None:
            return None
        frames, slices, spectra = analysis
        self._floors.append(slices.min(axis=1))
        self.floor = low_quantile(np.array(self._floors), 10)
        if (slices.max(axis=1) - self.floor).max() <= _LOUD_DB:
            return None
        self.loud_windows = min(self.loud_windows + 1, _MEMORY)
        heard = self._measure(spectra, frames)
        return heard if heard.seen.sum() > 1 else None

    def _measure(self, spectra: Array, frames: int) -> Cluster:
        power = np.square(np.abs(spectra))
        bands = np.add.reduceat(power, self._edges[:-1], axis=1) / self.size**2
        weights = (bands.sum(axis=0) + _TINY) ** 0.3
        levels = decibels(bands.astype(float)) @ weights / weights.sum()

        # A microphone that was muted for a while has no floor to stand out from.
        floor = np.maximum(self.floor, np.median(self.floor) - _MUTED_DB)
        anchor = int((levels - floor).argmax())
        peaks, lags = self._meter.peaks(spectra, anchor)
        delays = np.where(peaks > CLEAR * np.sqrt(self.size / frames), lags, np.nan)
        return Cluster(delays, levels, evidence=float(np.delete(peaks, anchor).max() ** 2))

    def add(self, heard: Cluster) -> None:
        """Take what `observe` gave."""
        for cluster in self.found:
            share, offset = cluster.agreement(heard)
            if share > _JOINING:
                cluster.absorb(heard, offset)
                cluster.visits += cluster is not self._last
                break
        else:
            cluster = heard
            self.found[self._most - 1 :] = [cluster]  # in place of the rarest, if there is no room
        self._last = cluster
        self.found.sort(key=lambda each: -each.windows)
