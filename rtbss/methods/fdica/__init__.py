"""Frequency-domain ICA with a time-frequency source model and the likelihood-ratio jump.

N. Mitianoudis and M. Davies, "Audio source separation of convolutive mixtures". See docs/fdica.md.
"""

from collections.abc import Iterator

from rtbss.dsp.arrays import Audio, Filters, Recording
from rtbss.methods.contract import Method, Setup
from rtbss.methods.fdica import options as fdica_options
from rtbss.methods.fdica.coverage import choose_microphones
from rtbss.methods.fdica.live import LiveFilters
from rtbss.methods.fdica.whole import apply_response, sample_spectra, whole_response
from rtbss.methods.fdica.window import WindowedIca
from rtbss.methods.plans import make_plan


class FdIca(Method):
    """Frequency-domain ICA, with a choice of update rules and permutation solvers."""

    Options = fdica_options.Options
    all_references = True

    def __init__(self, setup: Setup, options: fdica_options.Options) -> None:
        super().__init__(setup, options)
        self._microphones = choose_microphones(setup, options.microphones, "fdica")
        self._ica = WindowedIca(setup, options, len(self._microphones))
        size, period = self._ica.framing.size, setup.frames(options.period_ms)
        self.plan = make_plan(setup, size=size, period=period, masked=options.mask)
        self._filters = LiveFilters(setup, self.plan, self._microphones, size)

    def learn(self, audio: Audio) -> Filters | None:
        audio = audio[:, self._microphones]
        self._filters.hear(audio)
        self._ica.push(audio)
        response = self._ica.learn()
        return None if response is None else self._filters.fit(response)

    def separate(self, recording: Recording) -> Iterator[Audio]:
        microphones, framing = self._microphones, self._ica.framing
        spectra = sample_spectra(recording, microphones, framing)
        response = whole_response(spectra, self.setup, self.options)
        return apply_response(response, recording, microphones, framing)
