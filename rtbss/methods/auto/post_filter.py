"""The learned mask on a whole recording, with longer frames and conditioning from hindsight."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from rtbss.dsp.arrays import Array, Audio
from rtbss.dsp.fast_path.learned_mask import LearnedMask, LearnedMasker, learned_block
from rtbss.dsp.fast_path.network import CONDITIONS
from rtbss.dsp.jit.compiler import lean_kernel
from rtbss.dsp.jit.warm_up import warm_up
from rtbss.methods.auto.grid import Grid
from rtbss.methods.contract import Setup

_DRY_MIX = 0.5  # real rooms often leave the Wiener estimates cleaner than the training's did


class Piece(NamedTuple):
    """Some whole periods."""

    voices: Audio
    microphones: Audio  # the references
    conditioning: list[Array]  # for each period


def whole_mask(rate: int, background: float) -> tuple[LearnedMask, int]:
    """The mask, and its block."""
    block = Grid(rate).size // 32
    mask = LearnedMask(
        frame=4 * block,
        background=background,
        weights="whole",
        dry_mix=_DRY_MIX,
        spares_noises=True,
    )
    return mask, block


def post_filter(
    pieces: Iterator[Piece], frames: int, setup: Setup, background: float
) -> Iterator[Audio]:
    """The first `frames` frames of the voices. The pieces must run on for a period more."""
    first = next(pieces)
    mask, block = whole_mask(setup.rate, background)
    sources, rows = len(first.conditioning[0]), first.voices.shape[1] + setup.references
    state = mask.start(rate=setup.rate, block=block, sources=sources, references=setup.references)
    signals = np.zeros((rows, block), np.float32)
    # Unless it has heard something before them, the mask takes the first words for noise.
    lead_in = Piece(first.voices[::-1], first.microphones[::-1], first.conditioning[::-1])
    delay, done = len(lead_in.voices) + block, 0
    for piece in chain([lead_in, first], pieces):
        voices, microphones, conditioning = (np.ascontiguousarray(x, np.float32) for x in piece)
        if len(voices) != len(microphones) or len(voices) % (block * len(conditioning)):
            raise ValueError(f"{len(voices)} frames are not {len(conditioning)} whole periods")
        out = np.empty_like(voices)
        _mask(state, voices, microphones, conditioning.reshape(len(conditioning), -1), signals, out)
        if len(wanted := out[max(delay - done, 0) : max(frames + delay - done, 0)]):
            yield wanted
        done += len(out)


@warm_up
def warm_up_mask() -> None:
    """A stream has no need of it, but a first start compiles it beside the rest."""
    setup = Setup(rate=8_000, channels=2, sources=1, latency=0)
    silence = np.zeros((Grid(setup.rate).size // 2, 1), np.float32)
    list(post_filter(iter([Piece(silence, silence, [np.zeros((1, CONDITIONS))])]), 0, setup, 1))


@lean_kernel
def _mask(
    state: LearnedMasker,
    voices: Audio,
    microphones: Audio,
    conditioning: Array,
    signals: Array,
    out: Audio,
) -> None:
    """`out` is a block late. `signals` is room for one block of the voices and the microphones."""
    outputs, block, period = voices.shape[1], signals.shape[1], len(voices) // len(conditioning)
    for start in range(0, len(voices), block):
        own, heard, masked = voices[start:], microphones[start:], out[start:]
        for row in range(outputs):
            for t in range(block):
                signals[row, t] = own[t, row]
        for row in range(heard.shape[1]):
            signal = signals[outputs + row]
            for t in range(block):
                signal[t] = heard[t, row]
        learned_block(state, signals, conditioning[start // period])
        for row in range(outputs):
            for t in range(block):
                masked[t, row] = signals[row, t]
