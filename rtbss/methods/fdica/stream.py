"""FD-ICA on a stream: a warm-started batch over the last seconds, once a period."""

import numpy as np
import scipy.fft

from rtbss.dsp.arrays import Array, Audio
from rtbss.dsp.stft import StreamingStft
from rtbss.errors import InputError
from rtbss.methods.contract import Setup
from rtbss.methods.fdica.batch import Batch
from rtbss.methods.fdica.ica import carried_over, first_demixer, iterate, project_back
from rtbss.methods.fdica.options import Options
from rtbss.methods.fdica.spectra import planar
from rtbss.methods.shared.responses import full_band

_MOST_CELLS = 2**26  # complex numbers in the window: 512 MB
_FRAMES_A_SOURCE = 4  # with fewer, a demixer fits the frames and not the room


class StftSizes:
    """The STFT that the options ask for, in frames and bins."""

    def __init__(self, setup: Setup, options: Options) -> None:
        self.size = 2 * scipy.fft.next_fast_len(setup.frames(options.frame_ms / 2), real=True)
        self.hop = round(self.size * (1 - options.overlap))
        self.bin_hz = setup.rate / self.size
        self.bins = self.size // 2 + 1
        self.band = min(self.bins, int(options.band_hz / self.bin_hz) + 1)


class WindowedIca:
    def __init__(self, setup: Setup, options: Options, microphones: int) -> None:
        self._setup, self._options = setup, options
        self.sizes = sizes = StftSizes(setup, options)
        self._stft = StreamingStft(microphones, sizes.size, sizes.hop)
        self._keep = np.exp(-sizes.hop / (options.memory_s * setup.rate))  # over one hop
        frames = round(options.window_s * setup.rate / sizes.hop)
        if frames * microphones * sizes.band > _MOST_CELLS:
            raise InputError(
                f"FD-ICA's window would take over 512 MB for {microphones} microphones. "
                "Lower window_s, band_hz, overlap or microphones."
            )
        self._ring = np.zeros((frames, microphones, 2, sizes.band), np.float32)
        self._count = 0
        # A pass costs about sources³, and the period must not be outrun.
        self._passes = options.passes if setup.sources < 4 else -(-options.passes // 2)
        self._unmixing: Array | None = None

    def push(self, audio: Audio) -> Array:
        """Take in audio, and give its new spectra, (frames, microphones, bins)."""
        spectra = self._stft.push(audio)
        for frame in planar(spectra[:, :, : self.sizes.band]):
            self._ring[self._count % len(self._ring)] = frame
            self._count += 1
        return spectra

    def learn(self) -> Array | None:
        """Responses, (sources, references, microphones, bins), once there is enough audio."""
        setup, options, window = self._setup, self._options, self._ring[: self._count]
        if self._count < _FRAMES_A_SOURCE * setup.sources:
            return None
        age = (self._count - 1 - np.arange(len(window))) % len(self._ring)
        batch = Batch(window, self._keep**age, sources=setup.sources, bin_hz=self.sizes.bin_hz)
        if self._unmixing is None:
            demixer = first_demixer(batch)
        else:
            demixer = carried_over(self._unmixing, batch)
        demixer = iterate(demixer, batch, options, self._passes)
        self._unmixing = demixer @ batch.whitener
        return full_band(project_back(demixer, batch, setup.references), self.sizes.bins)
