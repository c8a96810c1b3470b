"""Tells an output's own sound from steady noise, and from the others' leakage and reverberation.

With P_n the power of output n in a bin, L_n ← max(P_n, L_n / 2) stands for that with its
reverberation. A bin is n's own where P_n > 2 Σ_{m≠n} L_m. An output is active in a step if its own
bins hold much of its power, and stand out from its noise.
"""

import numpy as np

from rtbss.dsp.arrays import Array
from rtbss.dsp.jit.compiler import lean_kernel
from rtbss.dsp.jit.warm_up import warm_up
from rtbss.dsp.noise_floor import QuietestStep

_DECAY = 0.5  # the share of a sound's power that may linger a frame later
_NOISE_STEPS = 24  # 3 s. More outlast a long phrase, and follow a rise of the noise later.
_PEAK_DECAY = 0.7  # in a step, of the loudest output's power
# Ratios of power that an active output reaches. Higher ones miss soft words, and lower ones report
# leakage and noise.
_OWN, _OVER_NOISE, _OF_PEAK = 0.4, 4, 1 / 200
_RISE, _ONSET_OVER_NOISE = 2, 8  # the same for a bin in which a sound begins


class Activity:
    def __init__(self, sources: int, bins: int) -> None:
        self._lingering = np.zeros((sources, bins), np.float32)
        self._noise = QuietestStep(sources, bins, _NOISE_STEPS)
        self._peak = 0.0

    def judge(self, spectra: Array) -> tuple[list[bool], Array]:
        """From a step's (sources, frames, bins): who is active, and the bins where sounds begin.

        Those bins hold the direct sound before its reflections, and so point at the talker.
        """
        if spectra.shape[::2] != self._lingering.shape:
            raise ValueError(f"{spectra.shape} does not agree with {self._lingering.shape}")
        power = np.abs(spectra, order="C") ** 2
        onsets, owned = np.empty(power.shape, bool), np.zeros(len(power))
        summed = power.sum(axis=1)
        noise = self._noise.update(summed)
        _compare(power, noise / power.shape[1], self._lingering, onsets, owned)
        totals, floors = summed.sum(axis=1).tolist(), noise.sum(axis=1).tolist()
        self._peak = max(*totals, _PEAK_DECAY * self._peak)
        active = [
            own > max(_OWN * total, _OVER_NOISE * floor, _OF_PEAK * self._peak)
            for own, total, floor in zip(owned.tolist(), totals, floors, strict=True)
        ]
        if not any(active):  # a talker who is spread over the outputs counts on the loudest
            loudest = totals.index(max(totals))
            active[loudest] = totals[loudest] > max(_OVER_NOISE * floors[loudest], self._peak / 2)
        return active, onsets


@warm_up
def warm_up_activity() -> None:
    Activity(1, 1).judge(np.zeros((1, 1, 1), np.complex64))


@lean_kernel
def _compare(power: Array, noise: Array, lingering: Array, onsets: Array, owned: Array) -> None:
    """`owned` gets each source's power in the bins where it outweighs all the others."""
    sources, frames, bins = power.shape
    for t in range(frames):
        for f in range(bins):
            everyone = 0.0
            for n in range(sources):
                before = max(_RISE * lingering[n, f], _ONSET_OVER_NOISE * noise[n, f])
                onsets[n, t, f] = power[n, t, f] > before
                lingering[n, f] = max(power[n, t, f], _DECAY * lingering[n, f])
                everyone += lingering[n, f]
            for n in range(sources):
                is_dominant = power[n, t, f] > 2 * (everyone - lingering[n, f])
                onsets[n, t, f] &= is_dominant
                owned[n] += power[n, t, f] * is_dominant
