"""Online T-ABCD: time-domain ICA of shifted microphones, whose components are then clustered.

X stacks L shifted copies of each of m microphones, so a row of an mL × mL matrix W is a filter of L
taps on every microphone. For each hop:

    I    C = W X is made more independent, by one iteration of `bgsep`.
    II   The components' memberships Λ of the sources are updated, by one of `clustering`.
    III  Source k is S_k = W⁻¹ diag(Λ_k^α) W X, with its shifts undone (`reconstruction`).

The next step of I has the length β = (1 − γ) / 2, for the clusters' silhouette index γ.

J. Málek, Z. Koldovský and P. Tichavský, "Adaptive time-domain blind separation of speech signals",
Latent Variable Analysis and Signal Separation, LNCS 6365, 9–16, 2010.

`online` holds the paper's algorithm. It departs from it in spreading its start over nine hops, and
in comparing the components on every fourth. A stream cannot average over blocks still to come, and
has `steady` instead. The `fallback` to FD-ICA is not in the paper.
"""

from collections.abc import Iterator
from dataclasses import replace

import scipy.fft

from rtbss.dsp.arrays import Audio, Filters, Recording
from rtbss.methods.contract import Method, Setup
from rtbss.methods.fdica import StftSizes
from rtbss.methods.plans import make_plan
from rtbss.methods.shared.live_filters import LiveFilters
from rtbss.methods.shared.microphones import refuse_too_few, spread
from rtbss.methods.shared.responses import apply_response
from rtbss.methods.tabcd import options as tabcd_options
from rtbss.methods.tabcd.fallback import ICA, Fallback, choose_for_whole
from rtbss.methods.tabcd.online import OnlineTabcd
from rtbss.methods.tabcd.order import OrderKeeper
from rtbss.methods.tabcd.responder import Responder
from rtbss.methods.tabcd.steady import ResponseSmoother
from rtbss.methods.tabcd.whole import off_line_filters, overlap_add

_PERIOD_MS = 64  # between new filters, without the fallback


class Tabcd(Method):
    """Online T-ABCD, time-domain ICA with clustering, which falls back to FD-ICA."""

    Options = tabcd_options.Options
    all_references = True

    def __init__(self, setup: Setup, options: tabcd_options.Options) -> None:
        super().__init__(setup, options)
        refuse_too_few(setup, "tabcd")
        self._microphones = spread(setup, options.microphones)
        count = len(self._microphones)
        # Beside FD-ICA, T-ABCD on up to four microphones takes no longer than it does on two.
        stride = min(-(-(count**2) // 4), 4) if options.fallback else 1
        self._online = OnlineTabcd(setup, options, count, stride)
        self._fallback = Fallback(setup, count, self.notes) if options.fallback else None
        factor = self._online.blocks.factor
        self._hop, reach = self._online.blocks.hop * factor, options.taps * factor
        if options.fallback:
            size, hops = StftSizes(setup, ICA).size, round(ICA.period_ms / options.hop_ms)
        else:
            size = 8 * scipy.fft.next_fast_len(reach, real=True)
            hops = max(1, round(_PERIOD_MS / options.hop_ms))
        self.plan = make_plan(setup, size=size, period=hops * self._hop, masked=options.fallback)
        if not options.fallback:  # it needs a small part of a hop, and fresh filters do better
            self.plan = replace(self.plan, lag=self._hop)
        self._causal = not options.fallback and reach <= self.plan.look_ahead
        self._respond = Responder(taps=options.taps, factor=factor, size=size)
        self._steady = ResponseSmoother(options.steadiness, self.plan.period / setup.rate)
        self._in_order = OrderKeeper(self.plan.period / setup.rate)
        self._filters = LiveFilters(setup, self.plan, self._microphones, size)

    def learn(self, audio: Audio) -> Filters | None:
        audio, response = audio[:, self._microphones], None
        self._filters.hear(audio)
        for start in range(0, len(audio), self._hop):
            self._online.learn(audio[start : start + self._hop])
        if self._online.started:
            response = self._steady(self._respond(self._online.filters()), self._filters.covariance)
        if self._fallback:
            response = self._fallback.choose(audio, response)
        if response is None:
            return None
        response = self._in_order(response, self._filters.covariance)
        return self._filters.delay(response) if self._causal else self._filters.fit(response)

    def separate(self, recording: Recording) -> Iterator[Audio]:
        setup, options, microphones = self.setup, self.options, self._microphones
        if options.whole == "overlap-add":
            return overlap_add(recording, microphones, setup, options)
        sizes = StftSizes(setup, ICA)
        respond = Responder(taps=options.taps, factor=self._online.blocks.factor, size=sizes.size)
        response = respond(off_line_filters(recording, microphones, setup, options))
        if options.fallback:
            response = choose_for_whole(response, recording, microphones, setup, self.notes)
        return apply_response(response, recording, microphones, size=sizes.size, hop=sizes.hop)
