"""Times a step to within a frame of speech, where windows of a second could only bracket it.

The transfer functions are learned from the seconds on either side. In between, each frame is
cancelled once as if the step had come and once as if it had not, and the step is put where the sum
of the logarithms of what remains is least.
"""

import numpy as np

from rtbss.dsp.arrays import Array, Recording, excerpt
from rtbss.dsp.powers import power_of
from rtbss.dsp.stft import StreamingStft
from rtbss.methods.personal.crosstalk import CrosstalkModel
from rtbss.methods.personal.ownership import Ownership
from rtbss.methods.personal.steps import Calibration

_BEFORE, _AFTER = 128, 32  # frames of the model, around the first window to show the step
_CONTEXT = 256  # frames on either side of those


def time_step(
    recording: Recording,
    rate: int,
    ownership: Ownership,
    calibrations: tuple[Calibration, Calibration],
    near: int,
) -> int:
    """The frame, `near` that one, at which the first of `calibrations` gives way to the second."""
    model = CrosstalkModel(rate, len(ownership.gains_db))
    size, hop, bins = model.bands.size, model.bands.hop, model.bands.bins
    start, stop = near - (_BEFORE + _CONTEXT) * hop, near + (_AFTER + _CONTEXT) * hop
    stft = StreamingStft(len(ownership.gains_db), size, hop)
    seconds = range(start, stop, 32 * hop)  # a second at a time, as only the low bins are kept
    spectra = np.concatenate(
        [stft.push(excerpt(recording, s, s + 32 * hop))[..., :bins].copy() for s in seconds]
    )
    early, doubtful, late = np.split(spectra, [_CONTEXT, -_CONTEXT])
    old, new = (each.response(np.arange(bins) * rate / size) for each in calibrations)

    model.update(np.concatenate([early / old, late / new]), ownership)
    for _ in range(2):
        model.estimate_voices()
        model.fit_transfer()

    def costs(response: Array) -> Array:
        model.update(doubtful / response, ownership)
        model.estimate_voices()
        model.estimate_voices()
        rest = model.voices(0)[0][1:] * response
        return np.log(model.bands.sum(power_of(rest))).sum(axis=(1, 2))

    # Of times that are about as good, as in a pause, the middle one is least likely to be far out.
    savings = np.cumsum((costs(old) - costs(new))[::-1])[::-1]
    best = np.median(np.flatnonzero(savings >= savings.max() - 0.01 * np.ptp(savings)))
    return start + round((_CONTEXT + best + 0.5) * hop) - size // 2
