"""A stream: from each period the model learns the fast path's filters and conditioning."""

import numpy as np

from rtbss.dsp.arrays import Array, Audio
from rtbss.dsp.fast_path.suppressor import Suppressor
from rtbss.dsp.stft import StreamingStft
from rtbss.methods.contract import Plan, Setup
from rtbss.methods.personal.canceller import design_canceller
from rtbss.methods.personal.crosstalk import FAINT, CrosstalkModel
from rtbss.methods.personal.ownership import Ownership
from rtbss.methods.personal.steps import Calibration
from rtbss.methods.personal.transfer import MOST_LATE, TRANSFER_BINS

_ROOM_MS, _LEAST_MS = 256, 64  # of a filter, for a few microphones and for many
_FEW = 4  # microphones. Beyond them, filters are shorter and stand longer, to bound the cost.
_CREST = 3  # how far the peaks of the fast path's short frames exceed those of the model's
_YOUNG = 100  # frames of a talker's speech, in which filters are renewed more often
_REST_S = 0.5  # of speech, for which filters stand. Less follows a head sooner, and costs more.


def longest_filter(setup: Setup) -> int:
    """With room for a loudspeaker's delay, unless there are too many filters to afford it."""
    late = setup.frames(32 * MOST_LATE - _LEAST_MS) if setup.sources <= _FEW + 2 else 0
    return _room(setup, setup.sources) + late


def _room(setup: Setup, microphones: int) -> int:
    return setup.frames(np.clip(_ROOM_MS * (_FEW / microphones) ** 1.5, _LEAST_MS, _ROOM_MS))


class StreamModel:
    def __init__(self, setup: Setup, plan: Plan) -> None:
        self._setup, self._plan = setup, plan
        self._model = CrosstalkModel(setup.rate, setup.channels)
        self._stft = StreamingStft(setup.channels, self._model.bands.size, self._model.bands.hop)
        self._heard = 0
        self._calibration = Calibration.neutral(setup.channels)
        self._steps: Array | None = None  # its response, (microphones, bins), unless it is neutral
        self._missed = np.zeros_like(self._model.coupling.shares)
        self._stale_s = 0.0  # of speech since the filters were made
        self.spoken = np.zeros(setup.channels, int)
        """Frames of the model in which each owner has spoken."""
        self.filters = np.eye(setup.channels, dtype=np.float32)[..., None] * (
            np.arange(plan.look_ahead + 1) == plan.look_ahead
        )
        """(microphones, microphones, as many taps as are needed)"""

    def forget(self) -> None:
        for talker in range(self._setup.channels):
            self._model.forget(talker)
        self.spoken[:] = 0

    def calibrate(self, calibration: Calibration) -> None:
        """The model goes on hearing the microphones as they were, and the filters are adapted."""
        if calibration is self._calibration or (calibration.is_neutral and self._steps is None):
            return
        bands = self._model.bands
        self._steps = calibration.response(np.arange(bands.bins) * self._setup.rate / bands.size)
        self._calibration, self._stale_s = calibration, np.inf

    def learn(self, audio: Audio, ownership: Ownership, hurried: bool) -> tuple[Array, Array, bool]:
        """Who speaks in some steps, how many frames ago each ended, and if `filters` are new."""
        model, bands = self._model, self._model.bands
        spectra = self._stft.push(audio)
        if self._steps is not None:
            spectra = spectra[..., : bands.bins] / self._steps
        self._heard += len(audio)
        model.update(spectra, ownership)
        model.estimate_voices()
        speaking = model.speaking()
        ago = np.arange(len(speaking))[::-1] * bands.hop + self._heard % bands.hop
        self.spoken += speaking.sum(axis=0)

        self._stale_s += model.fit_transfer() * len(audio) / self._setup.rate
        young = (self.spoken[speaking.any(axis=0)] < _YOUNG).any()
        rest_s = _REST_S * max(self._setup.channels / _FEW, 1) * (4 if hurried else 1)
        renewed = self._stale_s > (rest_s / 5 if young else rest_s)
        if renewed:
            self._renew()
        return speaking, ago + (bands.size + bands.hop) // 2, renewed

    def conditioning(
        self, suppressor: Suppressor, ownership: Ownership, tones: Array, mics: Array
    ) -> Array:
        """For outputs that begin with the microphones `mics`, and keep `tones` of their noise."""
        model, bands = self._model, self._model.bands
        bins = np.arange(1, suppressor.frame, 2) * bands.size // (2 * suppressor.frame)
        band = bands.spread(np.arange(len(bands)))[np.minimum(bins, bands.bins - 1)]
        window = 0.375 * bands.size  # the power of Hann's
        used = np.arange(len(tones)) < len(mics)
        mics = np.resize(mics, len(tones))  # the spare outputs are silent in any case
        powers = 10 ** (self._calibration.gains_db / 10)
        speech = powers * model.dominance.speech_power
        noise = powers[:, None] * model.dominance.noise
        coupling = model.coupling.shares * (powers / powers[:, None])[..., None] + self._missed
        return suppressor.make_conditioning(
            gains_db=(ownership.gains_db + self._calibration.gains_db)[mics],
            late_s=(ownership.delays_s * (model.transfer.late > 0))[mics],
            tones=tones,
            faint=_CREST * FAINT * speech[mics] * used / window / (bands.size / 2),
            noise=(noise / bands.widths)[np.ix_(mics, band)] / window,
            coupling=coupling[np.ix_(mics, mics, band)],
        )

    def _renew(self) -> None:
        transfer, bands = self._model.transfer, self._model.bands
        taps = _room(self._setup, self._setup.channels) + int(transfer.late.max()) * bands.hop
        look_ahead = self._plan.look_ahead
        taps, paths = min(look_ahead + taps, self._plan.taps), transfer.taps
        if self._steps is not None:
            paths = paths * (self._steps / self._steps[:, None])[:, :, None, :TRANSFER_BINS]
        self.filters, missed = design_canceller(
            paths, transfer.late, size=bands.size, look_ahead=look_ahead, taps=taps
        )
        missed = np.pad(missed, ((0, 0), (0, 0), (0, bands.bins - missed.shape[2])))
        self._missed, self._stale_s = bands.sum(missed) / bands.widths, 0
