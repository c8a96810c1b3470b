"""Fourier transforms for the audio thread, where pocketfft would allocate.

Bin k lies at the frequency (k + ½) / size. A real signal then has size / 2 bins, all alike, with no
special case at either end, and they fill whole lanes. Products of such spectra still convolve: only
the part that wraps round changes sign.

With sample n = row × columns + column and bin k = 16 × tile + lane, the transform is a sum over
rows, a twiddle, and an FFT over columns. See Bailey, "FFTs in external or hierarchical memory",
Journal of Supercomputing, 1990.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from rtbss.dsp.arrays import Array
from rtbss.dsp.jit.compiler import inlined_kernel
from rtbss.dsp.jit.lanes import LANES, Lanes, store

_RADICES = (4, 3, 5, 2)


class _Butterflies(NamedTuple):
    """An FFT as a list of weighted sums. Each adds a value to those that later sums may use."""

    inputs: int
    bounds: Array  # (sums + 1,) of each one's terms
    sources: Array  # (terms,)
    weights: Array  # (terms,)


class Fourier(NamedTuple):
    """Tables for one size, and room for one thread to work in."""

    by_row: Lanes  # (rows,)
    by_lane: Lanes  # (lanes,): the transpose, scaled for the inverse
    twiddles: Lanes  # (columns,)
    forward: _Butterflies
    backward: _Butterflies
    values: Lanes
    scalars: Array  # (values, re/im, lanes): the same memory
    samples: Array  # (size,), a column after another
    places: Array  # (size,) of each sample in `samples`


def fitting_size(frames: int) -> int:
    """The least size that holds `frames`, fills whole lanes and has only small factors."""
    return 2 * LANES * int(scipy.fft.next_fast_len(-(-frames // (2 * LANES)), real=True))


def make_fourier(size: int) -> Fourier:
    if size % (2 * LANES):
        raise ValueError(f"the size must be a multiple of {2 * LANES}, not {size}")
    columns, lanes = size // LANES, np.arange(LANES)
    by_row = _turn(np.outer(lanes, lanes + 0.5) / LANES)
    forward = _plan(columns, inputs=columns, outputs=columns // 2, sign=1)
    backward = _plan(columns, inputs=columns // 2, outputs=columns, sign=-1)
    values = Lanes.zeros((columns + max(len(forward.bounds), len(backward.bounds)),), complex)
    return Fourier(
        by_row=Lanes.pack(by_row),
        by_lane=Lanes.pack(by_row.T * 2 / size),
        twiddles=Lanes.pack(_turn(np.outer(range(columns), lanes + 0.5) / size)),
        forward=forward,
        backward=backward,
        values=values,
        scalars=values.parts,
        samples=np.zeros(size, np.float32),
        places=np.arange(size, dtype=np.uint32).reshape(-1, LANES).T.ravel(),
    )


def _turn(cycles: Array) -> Array:
    return np.exp(-2j * np.pi * cycles).astype(np.complex64)


@cache
def _plan(length: int, *, inputs: int, outputs: int, sign: int) -> _Butterflies:
    """Decimation in time, from the first `inputs` points. The last sums are the `outputs`."""
    sums: list[list[tuple[int, float]]] = []

    def transform(points: range, wanted: int) -> range:
        count = len(points)
        radix = next((r for r in _RADICES if count % r == 0), count)
        if radix == count:
            parts = [range(point, point + 1) for point in points if point < inputs]
        else:
            parts = [transform(points[j::radix], count // radix) for j in range(radix)]
        for k in range(wanted):
            sums.append([(part[k % len(part)], j * k / count) for j, part in enumerate(parts)])
        return range(inputs + len(sums) - wanted, inputs + len(sums))

    transform(range(length), outputs)
    sources, cycles = np.concatenate(sums).T
    bounds = np.cumsum([0, *map(len, sums)], dtype=np.uint32)
    return _Butterflies(inputs, bounds, sources.astype(np.uint32), _turn(sign * cycles))


@inlined_kernel
def analyse(fourier: Fourier, signal: Array, spectrum: Lanes) -> None:
    """Transform `signal`, (size,), into `spectrum`, (tiles,)."""
    columns = len(fourier.twiddles)
    for c in range(columns):
        column = 0j
        for r in range(LANES):
            column += signal[np.uint64(r * columns + c)] * fourier.by_row[r]
        fourier.values[c] = column * fourier.twiddles[c]
    first = _run(fourier.forward, fourier.values) - len(spectrum)
    for tile in range(len(spectrum)):
        spectrum[tile] = fourier.values[first + tile]


@inlined_kernel
def synthesise(fourier: Fourier, spectrum: Lanes, end: Array) -> None:
    """Fill `end` with the last samples of the signal whose transform is `spectrum`."""
    columns = len(fourier.twiddles)
    for tile in range(len(spectrum)):
        fourier.values[tile] = spectrum[tile]
    first = _run(fourier.backward, fourier.values) - columns
    for c in range(columns):
        fourier.values[c] = fourier.values[first + c] * np.conj(fourier.twiddles[c])
    for c in range(columns):
        rows = 0.0
        for lane in range(LANES):
            rows += fourier.scalars[c, 0, lane] * fourier.by_lane[lane].real
            rows += fourier.scalars[c, 1, lane] * fourier.by_lane[lane].imag
        store(fourier.samples, c * LANES, rows)
    places = fourier.places[len(fourier.places) - len(end) :]
    for i in range(len(end)):
        end[i] = fourier.samples[places[i]]


@inlined_kernel
def _run(plan: _Butterflies, values: Lanes) -> int:
    """Give the number of values that there then are."""
    count = len(plan.bounds) - 1
    results = values[plan.inputs :]
    for index in range(count):
        value = 0j
        for term in range(plan.bounds[index], plan.bounds[index + 1]):
            value += plan.weights[term] * values[plan.sources[term]]
        results[index] = value
    return plan.inputs + count
