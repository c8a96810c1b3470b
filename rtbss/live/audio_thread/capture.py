"""The audio thread's first job: a block of input goes through the fast path into the rings."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numba
import numpy as np

from rtbss.dsp.arrays import Array, Audio
from rtbss.dsp.jit.compiler import acquire, lean_kernel
from rtbss.dsp.jit.foreign import now
from rtbss.dsp.jit.routine import AUDIO, Routine, call, make_routine, pinned
from rtbss.live.audio_thread.recent_audio import RecentAudio, make_recent_audio
from rtbss.live.audio_thread.ring import PIECE, Ring, make_ring, push
from rtbss.live.audio_thread.separation import Separation, connect, make_separation, separate
from rtbss.separation.pipeline import Pipeline
from rtbss.separation.settings import Settings

# The columns of the log, which has a row for each block. Times are in seconds.
POSITION, FRAMES, BEGAN, COST, DEVICE_TIME, FLAGS, PEAK = range(7)
# PortAudio's status flags.
INPUT_UNDERFLOW, INPUT_OVERFLOW, OUTPUT_UNDERFLOW = 1, 2, 4

NO_DEVICE = -1.0  # the device time of a block that was fed by hand
_RING_S = 20  # how long a disk may stall before the recording loses audio
_RING_SAMPLES = 2**24  # 64 MB, so a wide stream's rings hold fewer seconds
_BYPASS_RING_S, _BYPASS_RING_SAMPLES = 240, 2**26  # how long audio may wait for the compiler
_LOG_ROWS = 2**14


class Capture(NamedTuple):
    separation: Separation
    recent: RecentAudio
    log: Ring
    columns: Array  # where the microphones are among the input's channels
    heard: Audio  # room for a piece of them
    entry: Array  # room for a row of the log


def make_capture(settings: Settings, columns: Sequence[int], pipeline: Pipeline | None) -> Capture:
    """Without a pipeline, it passes the sound on until the caller has one to `connect`."""
    rate, outputs, separation = settings.rate, settings.outputs, make_separation(settings)
    width = len(columns) + outputs
    if pipeline:
        connect(separation, pipeline)
        frames = max(min(_RING_S * rate, _RING_SAMPLES // width), 4 * pipeline.plan.period)
    else:
        frames = min(_BYPASS_RING_S * rate, _BYPASS_RING_SAMPLES // width)
    return Capture(
        separation=separation,
        recent=make_recent_audio(rate, max(frames, 2 * rate), len(columns), outputs),
        log=make_ring(_LOG_ROWS, PEAK + 1, np.float64),
        columns=np.array(columns, np.int64),
        heard=np.zeros((PIECE, len(columns)), np.float32),
        entry=np.zeros((1, PEAK + 1)),
    )


def make_taker(capture: Capture) -> Routine:
    """To `call` with a block of any length, its device's time and its flags.

    It separates the block, and logs it. The caller vouches for its channels.
    """
    return make_routine(_take, capture, AUDIO, numba.float64, numba.int64)


@lean_kernel
def take(taker: Routine, block: Audio, device_time: float, flags: int) -> None:
    """Call it from Python, with C-contiguous float32."""
    call(taker, (block, np.float64(device_time), np.int64(flags)))


@lean_kernel
def _take(data: Any, block: Audio, device_time: float, flags: int) -> None:
    state = pinned(data)
    began, recent, heard = now(), state.recent, state.heard
    position = recent.outputs.pushed[0]
    frames = min(len(block), acquire(recent.end) - position)
    if frames <= 0:
        return
    peak = np.float32(0)
    for start in range(0, frames, PIECE):
        length = min(PIECE, frames - start)
        for t in range(length):
            for c in range(heard.shape[1]):
                heard[t, c] = block[start + t, state.columns[c]]
                if abs(heard[t, c]) > peak:
                    peak = abs(heard[t, c])
        push(recent.microphones, heard[:length])
        separate(state.separation, recent)
    if device_time != NO_DEVICE:  # whoever feeds by hand knows the clock better
        recent.origin[0] = began - (position + frames) / recent.rate
    recent.block[0] = frames

    entry = state.entry[0]
    entry[POSITION], entry[FRAMES], entry[FLAGS], entry[PEAK] = position, frames, flags, peak
    entry[BEGAN], entry[COST], entry[DEVICE_TIME] = began, now() - began, device_time
    push(state.log, state.entry)
