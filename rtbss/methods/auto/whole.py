"""`auto` on a whole recording: the model's own Wiener filter, fitted around each moment.

The room is heard some seconds ahead of the piece being separated, so each piece is learned from
both sides, in bounded memory and with the stream's own output order.
"""

from collections import deque
from collections.abc import Iterator

import numpy as np

from rtbss.dsp.arrays import Audio, Recording, excerpt
from rtbss.dsp.stft import istft, stft
from rtbss.methods.auto.channels import MOST_MODELLED, spread, unseparated
from rtbss.methods.auto.grid import Grid
from rtbss.methods.auto.memory import Moment
from rtbss.methods.auto.room import Room
from rtbss.methods.contract import Setup

_SLOTS = 192  # frames in memory, 25 s
_PIECE, _AHEAD = 8, 40  # periods: 2 s and 10 s
_ITERATIONS = 4
_RUMBLE_HZ = 35  # removed outright


def separate_whole(recording: Recording, setup: Setup) -> Iterator[Audio]:
    grid = Grid(setup.rate)
    channels = spread(setup, MOST_MODELLED)
    room, size = Room(grid, len(channels), setup.sources, _SLOTS), grid.size
    moments: deque[tuple[Moment, int]] = deque()
    heard = 0
    for start in range(0, len(recording), _PIECE * size):
        stop = min(start + _PIECE * size, len(recording))
        while heard < min(stop + _AHEAD * size, len(recording)):
            audio = excerpt(recording, heard, heard + size)[:, channels]
            if audio.any():
                room.hear(audio)
            moments.append((room.memory.now, room.seats.taken))
            heard += size
        moment, seated = [moments.popleft() for _ in range(start, stop, size)][-1]
        moment.delays[seated:] = room.seats.delays[seated:]  # those who are yet to speak
        audio = excerpt(recording, start - size, stop + size)[:, channels]
        out = audio[:, : setup.references] @ unseparated(setup).T
        if room.seats.taken >= 2:
            room.refine(moment, _ITERATIONS * (3 if start == 0 else 1), 0)
            voices = _split(room, grid, audio, moment, setup.references)
            out[:, : voices.shape[1]] = voices[:, : setup.outputs]
        yield out[size:-size]


def _split(room: Room, grid: Grid, audio: Audio, moment: Moment, references: int) -> Audio:
    spectra, talkers = stft(audio, grid.size, grid.size // 4), room.seats.taken
    voices = room.split(spectra, moment, references)
    split = np.tile(spectra[:, :references] / np.float32(talkers), (1, talkers, 1))
    split[:, :, : grid.bins] = voices[:, :, : grid.bins]
    split[:, :, : _RUMBLE_HZ * grid.size // grid.rate] = 0
    return istft(split, grid.size, grid.size // 4, len(audio))
