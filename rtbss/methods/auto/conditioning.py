"""The mask's conditioning features: what diarization knows of each output in a period."""

import numpy as np

from rtbss.dsp.arrays import Array
from rtbss.dsp.fast_path.network import CONDITION_NAMES
from rtbss.methods.auto.diarization.diarizer import Diarization
from rtbss.methods.contract import Setup

_KNOWN_WELL = 30  # a mass


def conditioning_features(
    result: Diarization,
    shares: Array,
    routes: Array,
    taken: list[int],
    setup: Setup,
    residuals: Array | float = 1,
) -> Array:
    """(outputs, CONDITIONS), from the tracks' `shares` in the short frames that matter.

    `routes` is (tracks, outputs + 1). The number of channels and the filters' `residuals` say
    how far each output can be trusted.
    """
    tracks = [track.root for track in result.tracks]
    by_track = np.array([shares[-2] + shares[-1], shares.sum(axis=0) / 2, [t.mass for t in tracks]])
    latest, mean, mass = by_track @ routes
    is_noise = np.array([not track.is_speech for track in tracks]) @ (routes == 1)
    in_use = np.zeros(routes.shape[1] - 1)
    in_use[taken or 0] = 1  # until someone speaks, the first output has all that there is
    # The filters were never tried on a newcomer, whom the mask must not mute on their word.
    residuals = np.maximum(residuals, (latest[-1] / (latest.sum() + 0.05)) ** 2)
    values = {
        "is in use": in_use,
        "latest share": latest[:-1],
        "mean share": mean[:-1],
        "other outputs' share": latest[:-1].sum() - latest[:-1],
        "share of no output": latest[-1],
        "log mass": np.log1p(np.minimum(mass[:-1], _KNOWN_WELL)) / 2,
        "is no voice": is_noise[:-1],
        "outputs in use": min(len(taken), 3) / 2,
        "log channels": np.log2(min(setup.channels, 8)) / 2,
        "log residual": -np.log10(np.clip(residuals, 3e-3, 1)),
        "is dereverberated": setup.dereverb,
    }
    features = np.empty((len(in_use), len(CONDITION_NAMES)), np.float32)
    for n, name in enumerate(CONDITION_NAMES):
        features[:, n] = values[name]
    return features
