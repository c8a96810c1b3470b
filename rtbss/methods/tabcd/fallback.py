"""Chooses, blindly, between T-ABCD's clusters and FD-ICA.

The clusters separate the sources if their outputs are about as independent as FD-ICA's, or nearly
the same as FD-ICA's. On a stream, both are judged on audio that they have not yet learned from.
"""

from collections import deque

import numpy as np

from rtbss.dsp.arrays import Array, Audio, Recording
from rtbss.methods.contract import Setup
from rtbss.methods.fdica import FdIca, StftSizes, WindowedIca, sample_spectra, whole_response
from rtbss.methods.shared.assignment import cheapest_order

ICA = FdIca.Options(update="projection")

_LEFT = "T-ABCD's clusters do not separate the sources, so FD-ICA takes over."
_RETURNED = "T-ABCD's clusters separate the sources again, and take over from FD-ICA."
_JUDGED_HZ = (100, 4000)
_JUDGED_PERIODS = 8  # 2 s. More judge more surely, and change over later.
_FEWEST_PERIODS = 3  # for the first judgement
_PROBATION = 4  # good periods in a row before T-ABCD comes back
# To stay in use, then to come back into use. The gap between them stops dithering.
_MOST_EXCESS = (0.1, 0.0)  # nats of `dependence`
_MOST_DIFFERENCE = (0.1, 0.04)  # share of the power: −10 and −14 dB


def dependence(outputs: Array) -> float:
    """Mutual information of (frames, sources, bins), in nats a source, up to a constant.

    The model is a Gaussian with one envelope for each source. No bin's scale matters.
    """
    frames, sources, _ = outputs.shape
    scale = np.sqrt(np.mean(np.abs(outputs) ** 2, axis=0))
    outputs = outputs / (scale + 1e-6 * scale.mean() + 1e-30)
    entropy = np.log(np.mean(np.abs(outputs) ** 2, axis=2) + 1e-3).mean()
    correlation = outputs.T @ outputs.T.conj().swapaxes(1, 2) / frames + 1e-3 * np.eye(sources)
    return float(entropy - np.linalg.slogdet(correlation)[1].mean() / sources)


def difference(outputs: Array, others: Array) -> float:
    """The power of `outputs` less `others`, in their best order, as a share of the quietest's."""
    order = cheapest_order(-np.einsum("tif,tjf->ij", outputs, others.conj()).real)
    error, power = (np.sum(np.abs(y) ** 2, (0, 2)) for y in (outputs[:, order] - others, others))
    return float(np.max(error / (power + 1e-30)))


def clusters_separate(clustered: Array, independent: Array, *, strict: bool) -> bool:
    """From T-ABCD's and FD-ICA's outputs, each (frames, sources, bins)."""
    return (
        difference(clustered, independent) <= _MOST_DIFFERENCE[strict]
        or dependence(clustered) - dependence(independent) <= _MOST_EXCESS[strict]
    )


class Fallback:
    """Runs FD-ICA beside T-ABCD on a stream, and appends to `notes` at each change."""

    def __init__(self, setup: Setup, microphones: int, notes: list[str]) -> None:
        self._ica = WindowedIca(setup, ICA, microphones)
        self._band = _judged_bins(self._ica.sizes)
        self._notes = notes
        self._rivals: Array | None = None  # last period's responses: T-ABCD's, then FD-ICA's
        self._outputs: deque[Array] = deque(maxlen=_JUDGED_PERIODS)
        self._good_periods = 0
        self._in_use = False

    def choose(self, audio: Audio, clustered: Array | None) -> Array | None:
        """Take a period and T-ABCD's response after it, and give the response to use."""
        spectra = self._ica.push(audio)[:, :, self._band]
        if self._rivals is not None:
            self._outputs.append(np.einsum("mkcf,tcf->mtkf", self._rivals, spectra))
        if len(self._outputs) >= _FEWEST_PERIODS:
            self._judge()
        independent = self._ica.learn()
        if clustered is not None and independent is not None:
            self._rivals = np.stack([clustered, independent])[:, :, 0, :, self._band]
        return independent if self._in_use else clustered

    def _judge(self) -> None:
        good = clusters_separate(*np.concatenate(self._outputs, axis=1), strict=self._in_use)
        self._good_periods = self._good_periods + 1 if good else 0
        needed = self._good_periods < (_PROBATION if self._in_use else 1)
        if needed != self._in_use:
            self._notes.append(_LEFT if needed else _RETURNED)
        self._in_use = needed


def choose_for_whole(
    clustered: Array, recording: Recording, microphones: Array, setup: Setup, notes: list[str]
) -> Array:
    """T-ABCD's response for a whole recording, or FD-ICA's in its place."""
    sizes = StftSizes(setup, ICA)
    spectra, band = sample_spectra(recording, microphones, sizes), _judged_bins(sizes)
    independent = whole_response(spectra, setup, ICA)
    judged = spectra[:, :, 0, band] + 1j * spectra[:, :, 1, band]
    rivals = np.stack([clustered, independent])[:, :, 0, :, band]
    if clusters_separate(*np.einsum("mkcf,tcf->mtkf", rivals, judged), strict=False):
        return clustered
    notes.append(_LEFT)
    return independent


def _judged_bins(sizes: StftSizes) -> slice:
    return slice(*(round(hz / sizes.bin_hz) for hz in _JUDGED_HZ))
