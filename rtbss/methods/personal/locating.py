"""Locates the talkers and follows the microphones' steps: through a recording, or in a stream."""

from collections import deque
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from rtbss.dsp.arrays import Audio, Recording
from rtbss.methods.personal.clusters import Cluster, TdoaClustering
from rtbss.methods.personal.ownership import Ownership, assign_owners
from rtbss.methods.personal.step_times import time_step
from rtbss.methods.personal.steps import Calibration, StepDetector
from rtbss.parallel import in_order

_DENSE = 1_500  # windows, beyond which those of a recording lie end to end and no longer overlap
_TIMED_S = 60  # a gain that steps more often is automatic, and exact times are not worth their cost
_HINDSIGHT, _PATIENCE = 48, 6  # windows that must confirm a step: in a recording, and in a stream


class Located(NamedTuple):
    ownership: Ownership
    """With the steps undone."""
    calibrations: list[tuple[int, Calibration]]
    """Each with the frame from which it holds. It is empty if nothing changes."""


def locate(
    recording: Recording,
    rate: int,
    progress: Callable[[float], None] = lambda share: None,
    most_windows: int | None = None,
) -> Located:
    """By windows from all over the recording. `progress` is told the share that is done.

    With `most_windows` it is only a quick look, in which steps are not timed exactly.
    """
    clustering = TdoaClustering(rate, recording[:1].shape[1])
    stride = len(recording) // (most_windows or _DENSE)
    stride = max(clustering.stride, stride if most_windows else min(stride, clustering.size))
    starts, windows = [], []
    every = range(0, max(len(recording) - clustering.size // 2, 1), stride)
    analyses = in_order(lambda at: clustering.analyse(recording[at : at + clustering.size]), every)
    for start, analysis in zip(every, analyses, strict=True):
        if window := clustering.judge(analysis):
            starts.append(start)
            windows.append(window)
        progress(start / max(len(recording), 1))

    detector = StepDetector(len(clustering.floor))
    # Among more microphones, the rest still tell the talkers apart after a step in one.
    follows_steps = not most_windows or len(clustering.floor) == 2
    frames, states = [], [detector.calibration]
    for n, window in enumerate(windows):
        if follows_steps and detector.advance(windows[n : n + _HINDSIGHT]):
            frames.append(starts[n] + clustering.size // 2)
            states.append(detector.calibration)
        clustering.add(detector.calibration.corrected(window))
    ownership = assign_owners(clustering)
    if not most_windows and len(frames) <= 2 + len(recording) / rate / _TIMED_S:
        steps = zip(pairwise(states), frames, strict=True)
        frames = sorted(time_step(recording, rate, ownership, *step) for step in steps)
    return Located(ownership, list(zip(frames, states[1:], strict=True)))


class StreamLocator:
    def __init__(self, rate: int, microphones: int) -> None:
        self._clustering = TdoaClustering(rate, microphones)
        self._detector = StepDetector(microphones)
        self._unconfirmed: deque[Cluster] = deque(maxlen=_PATIENCE)
        self._is_odd = False
        self.ownership = assign_owners(self._clustering)

    @property
    def calibration(self) -> Calibration:
        return self._detector.calibration

    def update(self, audio: Audio, settled: bool) -> bool:
        """True if `ownership` is new. Once it is `settled`, fewer windows are looked at."""
        self._clustering.settled = settled and not self._is_odd
        if (latest := self._clustering.due(audio)) is None:
            return False
        if window := self._clustering.observe(latest):
            self._unconfirmed.append(window)
            if len(self._unconfirmed) == _PATIENCE:
                self._detector.advance(self._unconfirmed)
            self._is_odd = self._detector.is_odd(window)
            self._clustering.add(self.calibration.corrected(window))
        self.ownership = assign_owners(self._clustering)
        return True
