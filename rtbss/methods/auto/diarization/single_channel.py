"""Speech and talkers in one channel, where there are only voices to go by.

This is less sure than with several microphones, and gives each moment to one talker alone.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy.ndimage import median_filter

from rtbss.dsp.arrays import Array, Recording, excerpt
from rtbss.dsp.powers import power_of
from rtbss.dsp.stft import StreamingStft
from rtbss.methods.auto.assignment import OutputAssigner
from rtbss.methods.auto.diarization.bins import BINS, SHORT_FRAMES
from rtbss.methods.auto.diarization.clustering import Log, Tenancy, cluster
from rtbss.methods.auto.diarization.observations import Observation, rows_of
from rtbss.methods.auto.diarization.person_features import Circumstances
from rtbss.methods.auto.diarization.track_networks import Posteriors
from rtbss.methods.auto.diarization.voice_network import VoiceFrames, VoiceNetwork
from rtbss.methods.auto.grid import Grid

_AT_ONCE = 64  # periods that are read
_PAUSE = 4  # periods. A shorter one does not end a turn.
_TRACK = 0  # the only one
_NOWHERE = np.zeros((1, 2))  # its delays, and its reflections


def speech_probabilities(audio: Recording, rate: int) -> Array:
    """For each 32 ms of (frames, channels), whose powers are summed."""
    return np.concatenate([np.zeros(0), *(voices.speech for voices in _voices(audio, rate))])


def who_spoke(
    audio: Recording,
    rate: int,
    expected: int | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> tuple[list[tuple[int, float, float]], bool]:
    """Each turn's talker, from 0, with its start and end in seconds. Also if the count is doubtful.

    No more talkers are found than are `expected`, if that is given.
    """
    log, speech, period_s = Log(), [], Grid(rate).size / 2 / rate
    for observation, probability in observations(_voices(audio, rate)):
        log.add(observation)
        speech.append(probability)
        if log.periods % _AT_ONCE == 0:
            progress(log.periods * period_s * rate / len(audio))
    clustering = cluster(log, Circumstances(1, expected, in_hindsight=True))
    if not clustering.tenancies:
        return [], False
    assigner = OutputAssigner(expected or len(clustering.people.all))
    assigner.update(clustering.people)
    turns = _turns(clustering.tenancies[_TRACK], assigner, median_filter(speech, 3) > 0.4)
    seconds = len(audio) / rate
    timed = [(who, start * period_s, min(stop * period_s, seconds)) for who, start, stop in turns]
    return timed, expected is None and clustering.people.is_count_doubtful()


def observations(heard: Iterable[VoiceFrames]) -> Iterator[tuple[Observation, float]]:
    """For each period, as a tracker would give it, with the probability of speech."""
    earlier, period = np.zeros((SHORT_FRAMES, 1), np.float32), 0
    for voices in heard:
        for start in range(0, len(voices.speech), SHORT_FRAMES):
            span = slice(start, start + SHORT_FRAMES)
            now = voices.speech[span, None]
            posteriors = Posteriors(now, earlier, earlier, now)
            sounding, rows = rows_of(posteriors, voices.vectors[span], _NOWHERE, _NOWHERE, period)
            tracks, unweighed = frozenset([_TRACK]), np.zeros((0, 0))
            yield Observation(sounding.tolist(), rows, tracks, [], unweighed, {}), float(now.mean())
            earlier, period = now, period + 1


def _voices(audio: Recording, rate: int) -> Iterator[VoiceFrames]:
    grid, network = Grid(rate), VoiceNetwork()
    stft = StreamingStft(audio[0:0].shape[1], grid.size // 4, grid.size // 8)
    period = grid.size // 2
    end = -(-len(audio) // period) * period
    for start in range(0, end, _AT_ONCE * period):
        spectra = stft.push(excerpt(audio, start, min(start + _AT_ONCE * period, end)))[..., :BINS]
        powers = power_of(spectra).sum(axis=1)
        voices = network.update(np.pad(powers, ((0, 0), (0, BINS - powers.shape[1]))))
        yield voices._replace(speech=voices.speech * powers.any(axis=1))


def _turns(
    tenancy: Tenancy, assigner: OutputAssigner, is_speech: Array
) -> list[tuple[int, int, int]]:
    """In periods."""
    tenants, periods, shares = tenancy
    numbers = np.array([assigner.held[person] for person in tenants])
    spoken = np.flatnonzero(is_speech)
    nearest = np.searchsorted(periods, spoken).clip(0, len(periods) - 1)
    turns: list[tuple[int, int, int]] = []
    for period, who in zip(
        spoken.tolist(), numbers[shares[nearest].argmax(axis=1)].tolist(), strict=True
    ):
        if turns and turns[-1][0] == who and period - turns[-1][2] < _PAUSE:
            turns[-1] = who, turns[-1][1], period + 1
        else:
            turns.append((who, period, period + 1))
    return turns
