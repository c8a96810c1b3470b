"""Stays: the speech of one track that is taken to be one person's. People are sets of stays.

Someone who changes seat has two stays, and a chair that changes hands has two too. Beside its sums,
each stay keeps with every other how much they overlapped, and how often one followed the other:

    overlap_ab = Σ_t α_a(t) α_b(t),    following_ab = Σ_t α_a(t) max_s≤t α_b(s) exp((s − t) / τ),

for their activities α. Nobody speaks at two places at once, or crosses a table between two words.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from math import exp

import numpy as np

from rtbss.dsp.arrays import Array
from rtbss.dsp.jit.compiler import inlined_kernel, lean_kernel
from rtbss.methods.auto.diarization.observations import ACTIVE, FIRST_DELAY, PERIOD_S, SECONDS

OVERLAP, HANDOVER, NEAR_HANDOVER, INTERLEAVING, CLAIMED_TWICE = _KINDS = range(5)
"""The kinds of `pairs`. A near handover is weighted by how close the two were at that moment.

Sound is claimed twice as far as two shares sum to more than 1, which those of two sources cannot.
"""

_HANDOVER_S, _INTERLEAVING_S = 1, 20  # τ
_NEAR_MS = 0.03  # a difference of delays that halves a near handover
_PRESENT = 0.3 * PERIOD_S  # of SECONDS in a row, for the stay to count as heard then
UNLIKE = -7.0
"""The log odds of one source for tracks that were never compared, and the least for any."""


@dataclass(eq=False)
class Person:
    stays: "list[Stay]" = field(default_factory=list)


@dataclass(eq=False)
class Stay:
    track: int
    row: int
    person: Person | None = None
    merged_into: "Stay | None" = field(default=None, repr=False)

    @property
    def root(self) -> "Stay":
        stay = self
        while stay.merged_into:
            stay = stay.merged_into
        return stay


class Stays:
    """Each array has a row for each stay, and some spare ones."""

    def __init__(self, columns: int) -> None:
        self.sums = np.zeros((0, columns))
        self.first, self.last = np.zeros((2, 0))
        """When it was first and last heard, in seconds."""
        self.delays = np.zeros((0, 3))
        """The latest, in ms."""
        self.pairs = np.zeros((len(_KINDS), 0, 0))
        self._traces = np.zeros((2, 0))
        self._traced_at = 0.0
        self._free: list[int] = []
        self._same_source: dict[int, dict[int, float]] = {}

    def open(self, track: int, period: int) -> Stay:
        if not self._free:
            self._grow(8)
        row = self._free.pop()
        self.first[row] = self.last[row] = period * PERIOD_S
        return Stay(track, row)

    def add(self, stays: list[Stay], rows: Array, period: int) -> None:
        """What `stays` made in one period."""
        if rows.shape != (len(stays), self.sums.shape[1]):
            raise ValueError(f"{rows.shape} is not a row for each of {len(stays)} stays")
        if stays:
            indices, now = np.array([stay.row for stay in stays]), period * PERIOD_S
            rows = rows.astype(float, copy=False)
            _add(indices, rows, now, self.sums, self.last, self.delays)
            _pair(indices, rows, now - self._traced_at, self.delays, self._traces, self.pairs)
            self._traced_at = now

    def merge(self, kept: Stay, gone: Stay) -> None:
        a, b = kept.row, gone.row
        self.sums[a] += self.sums[b]
        if self.last[b] > self.last[a]:
            self.last[a], self.delays[a] = self.last[b], self.delays[b]
        self.first[a] = min(self.first[a], self.first[b])
        self.pairs[:, a] += self.pairs[:, b]
        self.pairs[:, :, a] += self.pairs[:, :, b]
        self._traces[:, a] = np.maximum(self._traces[:, a], self._traces[:, b])
        gone.merged_into = kept
        self.close(gone)

    def close(self, stay: Stay) -> None:
        row = stay.row
        self.sums[row] = self.delays[row] = self._traces[:, row] = 0
        self.pairs[:, row] = self.pairs[:, :, row] = 0
        self._free.append(row)

    def total(self, stays: Iterable[Stay]) -> Array:
        """(columns,): their sums together."""
        return self.sums[[stay.row for stay in stays]].sum(axis=0)

    def seconds(self, stays: Iterable[Stay]) -> float:
        return sum(self.sums[stay.row, SECONDS] for stay in stays)

    def compare_tracks(self, tracks: list[int], same_source: Array) -> None:
        """Keep the tracker's latest log odds, which then outlast the tracks."""
        for track, logits in zip(tracks, same_source.clip(UNLIKE, -UNLIKE).tolist(), strict=True):
            self._same_source.setdefault(track, {}).update(zip(tracks, logits, strict=True))

    def keep_tracks(self, tracks: set[int]) -> None:
        """Forget the comparisons of all others."""
        self._same_source = {
            track: {other: logit for other, logit in logits.items() if other in tracks}
            for track, logits in self._same_source.items()
            if track in tracks
        }

    def same_source(self, first: list[Stay], second: list[Stay]) -> Array:
        """(first, second): the log odds that their tracks have one source."""
        table = []
        for stay in first:
            logits = self._same_source.get(stay.track, {}) | {stay.track: -UNLIKE}
            table.append([logits.get(other.track, UNLIKE) for other in second])
        return np.array(table)

    def _grow(self, more: int) -> None:
        self._free = list(reversed(range(len(self.sums), len(self.sums) + more)))
        self.sums, self.delays = (np.pad(x, ((0, more), (0, 0))) for x in (self.sums, self.delays))
        self.first, self.last = (np.pad(x, (0, more)) for x in (self.first, self.last))
        self.pairs = np.pad(self.pairs, ((0, 0), (0, more), (0, more)))
        self._traces = np.pad(self._traces, ((0, 0), (0, more)))


@lean_kernel
def _add(indices: Array, rows: Array, now: float, sums: Array, last: Array, delays: Array) -> None:
    for n in range(len(indices)):
        stay, row = indices[n], rows[n]
        for column in range(len(row)):
            sums[stay, column] += row[column]
        if row[SECONDS] > _PRESENT:
            last[stay] = now
            for pair in range(delays.shape[1]):
                delays[stay, pair] = row[FIRST_DELAY + pair] / row[SECONDS]


@lean_kernel
def _pair(
    indices: Array, rows: Array, elapsed: float, delays: Array, traces: Array, pairs: Array
) -> None:
    recent, lasting = traces[0], traces[1]
    for other in range(len(recent)):
        recent[other] *= exp(-elapsed / _HANDOVER_S) * (recent[other] > 1e-9)
        lasting[other] *= exp(-elapsed / _INTERLEAVING_S) * (lasting[other] > 1e-9)
    for n in range(len(indices)):
        stay, seconds = indices[n], _activity(rows[n]) * PERIOD_S
        for m in range(len(indices)):
            pairs[OVERLAP, stay, indices[m]] += seconds * _activity(rows[m])
            claimed = rows[n, SECONDS] + rows[m, SECONDS]
            pairs[CLAIMED_TWICE, stay, indices[m]] += max(claimed - PERIOD_S, 0)
        for other in range(len(recent)):
            apart = 0.0
            for pair in range(delays.shape[1]):
                apart += (delays[stay, pair] - delays[other, pair]) ** 2 / delays.shape[1]
            pairs[HANDOVER, stay, other] += seconds * recent[other]
            pairs[NEAR_HANDOVER, stay, other] += seconds * recent[other] / (1 + apart / _NEAR_MS**2)
            pairs[INTERLEAVING, stay, other] += seconds * lasting[other]
    for n in range(len(indices)):
        recent[indices[n]] = max(recent[indices[n]], _activity(rows[n]))
        lasting[indices[n]] = max(lasting[indices[n]], _activity(rows[n]))


@inlined_kernel
def _activity(row: Array) -> float:
    """α, which is 0 unless the track is likely to have sounded."""
    return max(row[ACTIVE] / PERIOD_S - 0.4, 0) / 0.6
