"""Weighted prediction error: late reverberation is what earlier frames can predict of a frame.

In a bin, x_t holds the microphones, and the past p_t stacks x_(t−D) to x_(t−D−K+1). The dry frame

    d_t = x_t − G p_t

is taken to be Gaussian, with a variance λ_t that follows the speech. The likeliest G solves

    G Σ_t w_t p_t p_tᴴ = Σ_t w_t x_t p_tᴴ,    w_t = 1 / λ_t,    λ_t = mean of |d_t|².

See Nakatani, Yoshioka, Kinoshita, Miyoshi and Juang, "Speech dereverberation based on
variance-normalized delayed linear prediction", IEEE TASLP 2010, and Yoshioka and Nakatani,
"Generalization of multi-channel linear prediction methods for blind MIMO impulse response
shortening", IEEE TASLP 2012.

The papers iterate over a whole recording. Here each block is weighted once, by the G of the blocks
before it, and the sums fade as speech is added. There are three more departures.

- The weights are w_t = s_t / (λ_t + ε × the bin's recent power), where s_t falls from 1 to 0 as the
  past sinks into steady noise. Otherwise the quietest frames count most, and G is fitted to noise.
- A prior keeps G small while little has been heard. With ρ the share of the power that G predicts
  in blocks that it has not yet seen, and n frames of speech in the sums, the microphones'
  covariance at each lag is multiplied by 1 + c / (ρ n), where c grows with the lag. A plain ridge
  would bury the faint differences between close microphones, on which the prediction rests.
- A voice's lowest harmonics are steady enough to predict themselves. Where ρ far exceeds its mean
  from 400 Hz to 2 kHz, that is no reverberation, and G is scaled down.

The kernels are written for one bin. Each of their numbers holds sixteen neighbouring bins.
"""

from math import sqrt

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from rtbss.dsp.arrays import Array, Filters
from rtbss.dsp.jit.compiler import inlined_kernel, lean_kernel
from rtbss.dsp.jit.lanes import LANES, Lanes, load, store
from rtbss.dsp.jit.matrices import power
from rtbss.dsp.jit.warm_up import warm_up
from rtbss.dsp.noise_floor import MinimumStatistics
from rtbss.dsp.stft import hann

# The constants are for hops of about 16 ms, and so for bins that are 16 Hz apart.
OVERLAP = 4  # hops in a frame
DELAY = 4  # D. With less, a frame overlaps its past, and the first 50 ms are taken out too.

_STRIDE = 2  # neighbouring frames say much the same, so every other one is learned from
_MEMORY = 500  # frames of speech in which the sums fade to 1/e
_FLOOR = 0.05  # ε
_LEVEL_FRAMES = 250  # over which a bin's recent power is taken
_MOST_LEVEL = 1e4  # times the present power, so that a bang does not stop the learning for long
_ABOVE_NOISE = 3.0  # the past's power over that of noise, at which s is ¼
_NOISE_BLOCKS = 10  # over which the noise is a minimum. More follow a rise later.
_PRIOR, _PRIOR_GROWTH = 0.6, 1.22  # c at the first lag, and its factor for each further one
_FIRST_SHARE, _FIRST_FRAMES = 0.02, 10  # ρ at the start, and how many frames that is worth
_LEAST_SHARE = 2e-3  # of ρ, which bounds the prior in a dead room
_NEIGHBOURS = 17  # bins over which ρ is pooled
_MIDDLE = slice(26, 128)  # bins
_MOST_EXCESS = 2.5  # of ρ over its mean in those
_LOADING, _RIDGE = 3e-5, 0.1  # keep copies of a channel, and silence, solvable in float32
_TINY = 1e-20


class Wpe:
    """Learns G from blocks of frames, and predicts their late reverberation.

    A block is (tiles, channels, `context` + frames): it starts with the past of its first frame.
    """

    def __init__(self, *, channels: int, bins: int, taps: int) -> None:
        if bins % LANES or taps % 2 or bins <= _MIDDLE.start:
            raise ValueError(f"need whole tiles and even taps, got {bins} bins and {taps} taps")
        tiles, order = bins // LANES, channels * taps
        self.context, self._bins, self._taps = DELAY + taps - 1, bins, taps
        self._earlier = Lanes.zeros((tiles, channels, self.context), complex)
        self._filters = Lanes.zeros((tiles, channels, channels, taps), complex)  # oldest lag first
        self._sums = Lanes.zeros((tiles, order + channels, order), complex)  # p pᴴ, then x pᴴ
        self._factor = Lanes.zeros((order + channels, order), complex)
        self._speech = np.zeros(bins, np.float32)  # n
        self._unseen = np.zeros((3, bins), np.float32)  # sums of |x|², |x − G p|² and |G p|²
        self._noise = MinimumStatistics(bins, _NOISE_BLOCKS)
        self._level, self._level_frames = np.zeros(bins, np.float32), 0

    def block(self, spectra: Array) -> Lanes:
        """The next block, from the (frames, channels, all bins) that follow the last."""
        tiles, channels, context = self._earlier.shape
        if spectra.shape[1] != channels or spectra.shape[2] < self._bins or len(spectra) < _STRIDE:
            raise ValueError(f"{spectra.shape} are not frames of {channels} × {self._bins} bins")
        block = Lanes.zeros((tiles, channels, context + len(spectra)), complex)
        block[..., :context] = self._earlier
        _pack(np.ascontiguousarray(spectra, np.complex64), block.parts)
        self._earlier = block[..., -context:]
        return block

    def learn(self, block: Lanes) -> None:
        """Add a block to the sums."""
        count = (block.shape[2] - self.context) // _STRIDE
        heard = np.empty((block.shape[2], self._bins), np.float32)
        dry, late = np.empty((2, count, self._bins), np.float32)
        _measure(block, self._filters, heard, dry, late)
        now = heard[self.context :: _STRIDE][:count]
        if not now.any():
            return
        past = np.mean([heard[lag::_STRIDE][:count] for lag in range(self._taps)], axis=0)
        level = self._follow_level(heard.mean(axis=0), _STRIDE * count)
        self._noise.update(past.min(axis=0))
        speech = _STRIDE * np.square(past / (past + _ABOVE_NOISE * self._noise.power + _TINY))
        frames = speech.sum(axis=0)
        kept = np.exp(-frames / _MEMORY)
        self._speech = kept * self._speech + frames
        unseen = [(speech * powers).sum(axis=0) / level for powers in (now, dry, late)]
        self._unseen = kept * self._unseen + unseen
        weights = speech / (dry + _FLOOR * level)
        _accumulate(block, weights, kept, self._sums, Lanes.zeros((count,), complex))

    def solve(self) -> None:
        """Bring G up to date with the sums."""
        share = self._predictable_share()
        believed = np.minimum(share, _MOST_EXCESS * share[_MIDDLE].mean())
        by_lag = _PRIOR * _PRIOR_GROWTH ** np.arange(self._taps, dtype=np.float32)[::-1]
        prior = np.outer(by_lag, 1 / (believed * (self._speech + 1)))
        _solve(self._sums, prior, believed / share, self._factor, self._filters)

    def forget(self) -> None:
        """Empty the sums. G stays until the next `solve`, and so weights what is learned next."""
        self._sums.parts[:] = self._speech[:] = 0

    def _follow_level(self, mean: Array, frames: int) -> Array:
        self._level_frames = max(min(self._level_frames + frames, _LEVEL_FRAMES), frames)
        self._level += (mean - self._level) * (frames / self._level_frames)
        self._level[:] = np.minimum(self._level, _MOST_LEVEL * mean) + _TINY
        return self._level

    def _predictable_share(self) -> Array:
        """ρ, with G p at its best scale, so that a cautious G does not make the room seem dry."""
        heard, dry, late = uniform_filter1d(self._unseen, _NEIGHBOURS, axis=1).clip(0)
        predicted = np.square((heard + late - dry).clip(0) / 2) / (late + 1e-4 * heard + _TINY)
        return (predicted + _FIRST_SHARE * _FIRST_FRAMES) / (heard + _FIRST_FRAMES) + _LEAST_SHARE

    def late(self, block: Lanes, bins: int) -> Array:
        """G p as (frames, channels, `bins`), with zeros in the bins that are not learned."""
        if bins < self._bins:
            raise ValueError(f"{bins} bins cannot hold {self._bins}")
        tiles, channels, length = block.shape
        late = Lanes.zeros((tiles, channels, length - self.context), complex)
        _predict(block, self._filters, late)
        spectra = np.zeros((late.shape[2], channels, bins), np.complex64)
        _unpack(late.parts, spectra)
        return spectra

    def late_filters(self, hop: int) -> Filters:
        """G as causal filters, (channels, channels, taps), for Hann frames that are `hop` apart.

        Analysis, a gain in each bin and synthesis are, but for aliasing, a convolution with the
        gains' inverse transform, tapered by the window's autocorrelation.
        """
        size, (_, channels, _, taps) = OVERLAP * hop, self._filters.shape
        gains = np.moveaxis(self._filters.unpack(), 0, 3).reshape(channels, channels, taps, -1)
        responses = scipy.fft.irfft(gains[:, :, ::-1], size)
        taper = scipy.fft.irfft(np.abs(scipy.fft.rfft(hann(size), 2 * size)) ** 2)
        taper = np.roll(taper / taper[0], size).reshape(2, size)
        filters = np.zeros((channels, channels, (self.context + OVERLAP) * hop), np.float32)
        for k in range(taps):
            start = (DELAY + k) * hop - size
            tapered = responses[:, :, k, None] * taper
            filters[:, :, start : start + 2 * size] += tapered.reshape(channels, channels, -1)
        return filters


@warm_up
def warm_up_wpe() -> None:
    wpe = Wpe(channels=2, bins=2 * LANES, taps=2)
    block = wpe.block(np.ones((2 * _STRIDE, 2, 2 * LANES), np.complex64))
    wpe.learn(block)
    wpe.solve()
    wpe.late(block, 2 * LANES)


@lean_kernel
def _pack(spectra: Array, parts: Array) -> None:
    """Into the last frames of `parts`."""
    first = parts.shape[2] - len(spectra)
    for c in range(parts.shape[1]):
        for t in range(len(spectra)):
            for tile in range(len(parts)):
                values, part = spectra[t, c, tile * LANES :], parts[tile, c, first + t]
                for lane in range(LANES):
                    part[0, lane], part[1, lane] = values[lane].real, values[lane].imag


@lean_kernel
def _unpack(parts: Array, spectra: Array) -> None:
    for c in range(parts.shape[1]):
        for t in range(len(spectra)):
            for tile in range(len(parts)):
                values, part = spectra[t, c, tile * LANES :], parts[tile, c, t]
                for lane in range(LANES):
                    values[lane] = complex(part[0, lane], part[1, lane])


@inlined_kernel
def _prediction(frames: Lanes, filters: Lanes, t: int) -> complex:
    even = odd = 0j  # two sums, so that neither waits for its last addition
    for c in range(len(frames)):
        g, past = filters[c], frames[c, t:]
        for pair in range(len(g) // 2):
            even += g[2 * pair] * past[2 * pair]
            odd += g[2 * pair + 1] * past[2 * pair + 1]
    return even + odd


@lean_kernel
def _predict(block: Lanes, filters: Lanes, late: Lanes) -> None:
    for tile in range(len(block)):
        for c in range(late.shape[1]):
            for t in range(late.shape[2]):
                late[tile, c, t] = _prediction(block[tile], filters[tile, c], t)


@lean_kernel
def _measure(block: Lanes, filters: Lanes, heard: Array, dry: Array, late: Array) -> None:
    """The mean power of x in every frame, and of d and G p in those that are learned from."""
    tiles, channels, length = block.shape
    context = DELAY + filters.shape[3] - 1
    for tile in range(tiles):
        frames = block[tile]
        for t in range(length):
            summed = 0.0
            for c in range(channels):
                summed += power(frames[c, t])
            store(heard[t], tile * LANES, summed / channels)
        for n in range(len(dry)):
            left, taken, t = 0.0, 0.0, n * _STRIDE
            for c in range(channels):
                predicted = _prediction(frames, filters[tile, c], t)
                left += power(frames[c, context + t] - predicted)
                taken += power(predicted)
            store(dry[n], tile * LANES, left / channels)
            store(late[n], tile * LANES, taken / channels)


@lean_kernel
def _accumulate(block: Lanes, weights: Array, kept: Array, sums: Lanes, weighted: Lanes) -> None:
    """Of Σ w p pᴴ, only the lower half is kept."""
    tiles, rows, order = sums.shape
    taps = order // block.shape[1]
    context = DELAY + taps - 1
    for tile in range(tiles):
        frames, fade = block[tile], load(kept, tile * LANES)
        for i in range(rows):
            x = frames[i // taps, i % taps :] if i < order else frames[i - order, context:]
            for n in range(len(weighted)):
                weighted[n] = load(weights[n], tile * LANES) * x[n * _STRIDE]
            row = sums[tile, i]
            for j in range(0, min(i + 1, order), 2):
                past = frames[j // taps, j % taps :]
                even, odd = fade * row[j], fade * row[j + 1]
                for n in range(len(weighted)):
                    even += weighted[n] * np.conj(past[n * _STRIDE])
                    odd += weighted[n] * np.conj(past[n * _STRIDE + 1])
                row[j], row[j + 1] = even, odd


@lean_kernel
def _solve(sums: Lanes, prior: Array, scales: Array, factor: Lanes, filters: Lanes) -> None:
    """By Cholesky's factor L, whose diagonal is kept inverted. The rows below it become G L."""
    tiles, rows, order = sums.shape
    taps = filters.shape[3]
    for tile in range(tiles):
        for i in range(rows):
            own = factor[i]
            for j in range(min(i + 1, order)):
                rest, other = sums[tile, i, j], factor[j]
                if i < order and i % taps == j % taps:
                    rest *= 1 + load(prior[i % taps], tile * LANES)
                for k in range(j):
                    rest -= own[k] * np.conj(other[k])
                if j < i:
                    own[j] = rest * other[j].real
                else:
                    added = _LOADING * sums[tile, i, i].real + _RIDGE
                    own[j] = 1 / sqrt(max(rest.real, 0) + added)
        for c in range(rows - order):
            own = factor[order + c]
            for j in range(order - 1, -1, -1):
                other = factor[j]
                g = own[j] * other[j].real
                filters[tile, c, j // taps, j % taps] = g * load(scales, tile * LANES)
                for k in range(j):
                    own[k] -= g * other[k]
