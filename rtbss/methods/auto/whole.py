"""`auto` on a whole recording, in flat memory.

Two passes find its tracks and its people. The last takes what the second found, and hears the room
some seconds ahead of the piece being separated, so that each piece is learned from both sides. It
gives the model's own Wiener estimates.
"""

from collections import deque
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from rtbss.dsp.arrays import Array, Audio, Recording, excerpt
from rtbss.dsp.dereverberation import dry_pieces
from rtbss.dsp.rumble import remove_rumble
from rtbss.dsp.stft import StreamingIstft, StreamingStft
from rtbss.methods.auto.assignment import OutputAssigner, lasting_noises
from rtbss.methods.auto.diarization.bins import TILES
from rtbss.methods.auto.diarization.clustering import cluster
from rtbss.methods.auto.diarization.diarizer import Diarization, Diarizer, channels_tracked
from rtbss.methods.auto.diarization.person_features import Circumstances
from rtbss.methods.auto.first_pass import find_tracks
from rtbss.methods.auto.frame_buffer import Snapshot
from rtbss.methods.auto.grid import Grid
from rtbss.methods.auto.labels import by_output
from rtbss.methods.auto.recorded_pass import STRIDE
from rtbss.methods.auto.room_model import RoomModel
from rtbss.methods.auto.routing import TrackRouting
from rtbss.methods.auto.stream import FREE_GAIN
from rtbss.methods.auto.top_band import TopBand
from rtbss.methods.contract import Setup
from rtbss.methods.shared.microphones import spread
from rtbss.parallel import ahead

MOST_CHANNELS = 16  # an iteration costs at least their square
MOST_TRACKS = 24  # at a time. Each that is in use slows the passes by a tenth.
_SLOTS = 192  # frames in memory, 25 s. More fit a still room better, and cost as much more.
_PIECE, _AHEAD = STRIDE, 5 * STRIDE  # periods: 2 s and 10 s
_MARGIN = 2  # periods: a frame
_ITERATIONS, _FIRST_ITERATIONS = 3, 12  # for each piece. Later ones start from the last model.


class _Period(NamedTuple):
    """What was known when a period had been heard."""

    audio: Audio
    result: Diarization
    snapshot: Snapshot
    shares: list[float]  # of each source, in the frame that ended a period earlier
    noise: Array


class Estimate(NamedTuple):
    """Some whole periods."""

    voices: Audio
    microphones: Audio  # the references
    hindsight: list[tuple[Diarization, Array]]  # for each period: the next one, and its routes


class Whole:
    """Making one finds the people."""

    def __init__(
        self, recording: Recording, setup: Setup, surveyed: Callable[[float], None]
    ) -> None:
        self._recording, self._references = recording, setup.references
        self._grid, self._channels = Grid(setup.rate, TILES), spread(setup, MOST_CHANNELS)
        self._dereverb = setup.dereverb
        self._length, channels = self._grid.size // 2, len(self._channels)
        self._periods = -(-len(recording) // self._length) + 1
        self._heard = self._periods + 2 * _MARGIN
        block = lru_cache(1)(self._block)
        log, tracks, self._recorded = find_tracks(
            Diarizer(self._grid, channels, MOST_TRACKS),
            lambda period: block(period // _PIECE)[period % _PIECE],
            self._heard,
            surveyed,
        )
        expected = setup.sources if setup.counted else None
        known = Circumstances(len(channels_tracked(channels)), expected, in_hindsight=True)
        clustering = cluster(log, known)
        noises = [track for track in lasting_noises(tracks) if track not in clustering.tenancies]
        self.people = clustering.people
        self.assigner = OutputAssigner(expected or min(len(self.people.all) or 1, setup.sources))
        self.assigner.update(self.people, noises if setup.counted else [])
        self.routing = TrackRouting(clustering, log.roots, noises, self.assigner)
        tracker, size = self._recorded.tracker, self._grid.size
        self._room = RoomModel(self._grid, channels, tracker, self.routing.sources, _SLOTS)
        self._top = TopBand(self._grid, channels, len(self.routing.sources.taken))
        self._stft = StreamingStft(channels, size, size // 4)
        self._istft = StreamingIstft(size, size // 4)

    def estimates(self) -> Iterator[Estimate]:
        """The Wiener estimates, in pieces that cover the recording and a period more."""
        heard = map(self._hear, self._recorded.replay(), self._audio_to_model())
        known = deque(islice(heard, _AHEAD))
        for start in range(0, self._periods, _PIECE):
            stop = min(start + _PIECE, self._periods)
            known.extend(islice(heard, _PIECE))
            near = list(islice(known, stop - start + 2 * _MARGIN))
            routes = self.routing.at(np.arange(start, stop))
            hindsight = [
                (following.result, self._routes(following.result, own))
                for following, own in zip(near[1:], routes, strict=False)
            ]
            audio = np.concatenate([period.audio for period in near[:-_MARGIN]])
            microphones = audio[: -_MARGIN * self._length, : self._references]
            yield Estimate(self._voices(audio, microphones, near, start), microphones, hindsight)
            for _ in range(start, stop):
                known.popleft()

    def _routes(self, result: Diarization, of_sources: Array) -> Array:
        """(tracks, outputs + 1). Speech that is nobody's may be anyone's, and must not be muted."""
        routes, taken = self.routing.sources.routes(result.tracks) @ of_sources, self.routing.taken
        owned = result.posteriors.earlier_activity.mean(axis=0) @ routes[:, :-1].sum(axis=1)
        stray = routes[:, -1] * max(2 * result.speech - 1, 0) * max(1 - owned, 0)
        routes[:, taken] += stray[:, None] / max(len(taken), 1)
        routes[:, -1] -= stray
        return routes

    def _block(self, number: int) -> Array:
        """(`_PIECE` periods, frames, channels)"""
        frames = _PIECE * self._length
        audio = excerpt(self._recording, number * frames, (number + 1) * frames)
        if list(self._channels) != list(range(audio.shape[1])):
            audio = audio.take(self._channels, axis=1)
        return audio.reshape(_PIECE, self._length, -1)

    def _audio_to_model(self) -> Iterator[Audio]:
        """A period at a time. Only the spatial model hears it dry, and diarization does not."""
        blocks: Iterator[Array] = map(self._block, range(-(-self._heard // _PIECE)))
        if self._dereverb:
            pieces = (block.reshape(-1, block.shape[2]) for block in blocks)
            dry = dry_pieces(pieces, rate=self._grid.rate, hop=self._grid.hop)
            blocks = (piece.reshape(_PIECE, self._length, -1) for piece in dry)
        return chain.from_iterable(ahead(blocks))

    def _hear(self, result: Diarization, audio: Audio) -> _Period:
        room = self._room
        room.update(audio, result)
        shares = by_output(room.last_label, self.routing.sources)
        return _Period(audio, result, room.now, shares, room.levels.noise)

    def _voices(self, audio: Audio, microphones: Audio, near: list[_Period], start: int) -> Audio:
        """Of the piece that begins at period `start`. `audio` and `near` run on past its end."""
        taken, references = self.routing.taken, self._references
        if not taken:
            return self._unseparated(microphones)
        # A sample is finished by the frame that ends three hops after its own.
        hop = self._grid.size // 4
        done = 3 if start else 0
        spectra = self._stft.push(audio[done * hop : -hop])
        ends = (done + 1 + np.arange(len(spectra))) / 2  # of the frames, in periods
        if spectra.any():
            sources = self._sources(spectra, near, ends).view(np.float32)
            routes = self.routing.at(start + ends - 1.5)[:, :-1, taken].swapaxes(1, 2)
            split: Array = routes @ sources.reshape(len(spectra), routes.shape[2], -1)
            split = split.view(np.complex64).reshape(len(spectra), -1, spectra.shape[2])
        else:
            split = np.zeros((len(spectra), len(taken) * references, spectra.shape[2]), "c8")
        signals = self._istft.push(split)[-len(microphones) :]
        if len(taken) == self.routing.outputs:
            return signals
        voices = self._unseparated(microphones).reshape(len(signals), -1, references)
        voices[:, taken] = signals.reshape(len(signals), -1, references)
        return voices.reshape(len(signals), -1)

    def _unseparated(self, microphones: Audio) -> Audio:
        """With nobody found, the first output has all that there is."""
        gains = np.full((self.routing.outputs, 1), FREE_GAIN, np.float32)
        gains[0] = FREE_GAIN if self.routing.taken else 1
        return (gains * microphones[:, None]).reshape(len(microphones), -1)

    def _sources(self, spectra: Array, near: list[_Period], ends: Array) -> Array:
        """(frames, sources × references, bins), for frames whose `ends` count `near`'s periods."""
        room, grid = self._room, self._grid
        iterations = _ITERATIONS if room.is_modelled else _FIRST_ITERATIONS
        room.refine(near[len(near) // 2].snapshot, iterations, 0)
        by_source = np.transpose([period.shares for period in near])
        labelled = np.array([np.interp(ends, range(len(near)), row) for row in by_source], "f4")
        delays = [near[min(int(end), len(near) - 1)].snapshot.delays for end in ends]
        low = np.ascontiguousarray(spectra[:, :, : grid.bins])
        split = room.split(low, labelled, np.stack(delays, 2), near[-1].noise, self._references)
        remove_rumble(split, size=grid.size, rate=grid.rate)
        return self._top.extend(split, spectra, self._references)
