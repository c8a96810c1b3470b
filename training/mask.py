"""Trains the learned mask on what `auto`'s filters give.

python -m training.mask gather FOLDER KIND FIRST:LAST ROUND
python -m training.mask train FOLDER KIND STEPS               needs torch

KIND is stream, or whole for the mask that follows `separate`'s Wiener estimates.
In each band the error is quadratic in the network's three gains. So an example holds no audio, only
the features and the Cholesky factor of that band's Gram matrix.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from rtbss.dsp.arrays import Array
from rtbss.dsp.fast_path.framing import Framing, analyse_block, make_framing
from rtbss.dsp.fast_path.learned_mask import LearnedMask, LearnedMasker, observe, share_of
from rtbss.dsp.fast_path.network import BANDS, CONDITION_NAMES, CONDITIONS, FEATURES
from rtbss.dsp.jit.compiler import kernel
from rtbss.dsp.jit.lanes import LANES, load, store
from rtbss.methods.auto import Auto
from rtbss.methods.auto.post_filter import whole_mask
from rtbss.methods.contract import Setup
from training.corpus import Random
from training.scenes import Scene, stored

_LOWER = np.tril_indices(4)
_IN_USE, _SHARE = map(CONDITION_NAMES.index, ("is in use", "mean share"))
_LATENCIES_MS, _CHANCES = (4, 8, 16, 40), (0.04, 0.85, 0.05, 0.06)


class _Unmasked(NamedTuple):
    signals: Array  # (sources + 1, frames): the outputs, and last the mask's microphone
    conditioning: Array  # (periods, sources, CONDITIONS)
    mask: LearnedMask
    block: int
    delay: int  # of the outputs


def _estimated(method: Auto, mixture: Array) -> _Unmasked:
    pieces = list(method.estimate(mixture))
    periods = len(mixture) // method.plan.period
    signals = np.concatenate([np.c_[piece.voices, piece.microphones] for piece in pieces])
    signals = signals[: periods * method.plan.period].T
    conditioning = np.concatenate([piece.conditioning for piece in pieces])[:periods]
    return _Unmasked(signals, conditioning, *whole_mask(method.setup.rate, 0), 0)


def _streamed(method: Auto, mixture: Array) -> _Unmasked:
    """As in the engine, what is learned from a period takes effect two periods after it began."""
    plan, sources = method.plan, method.setup.sources
    periods, padded = len(mixture) // plan.period, np.pad(mixture.T, ((0, 0), (plan.taps, 0)))
    size, reference = plan.taps + plan.period, method.filters_before_learning()[:1]

    def responses(filters: Array) -> Array:
        """Only with `dereverb` does the method give a row for the mask's microphone."""
        return scipy.fft.rfft(np.concatenate([filters, reference])[: sources + 1], size)

    signals = np.zeros((sources + 1, periods, plan.period), np.float32)
    conditioning = np.zeros((periods + 2, sources, CONDITIONS), np.float32)
    waiting = [responses(method.filters_before_learning())] * 2
    for p, start in enumerate(range(0, periods * plan.period, plan.period)):
        spectra = waiting.pop(0) * scipy.fft.rfft(padded[:, start : start + size])
        signals[:, p] = scipy.fft.irfft(spectra.sum(axis=1), size)[:, plan.taps :]
        learned = method.learn(mixture[start : start + plan.period])
        waiting.append(waiting[-1] if learned.filters is None else responses(learned.filters))
        conditioning[p + 2] = learned.conditioning
    assert isinstance(plan.mask, LearnedMask)
    joined = signals.reshape(sources + 1, -1)
    return _Unmasked(joined, conditioning[:periods], plan.mask, plan.block, plan.look_ahead)


def _targets(truths: Array, talkers: int, conditioning: Array) -> Array:
    """A talker belongs on the output that the `conditioning` gives them, so nobody is silenced.

    Any other source belongs only on an output that no talker has.
    """
    truths = truths.reshape(len(truths), len(conditioning), -1)
    powers = np.einsum("npt,npt->np", truths, truths)
    leading = powers * np.sqrt(powers) / (powers.sum(axis=0) + 1e-20)
    shares = conditioning[..., _SHARE] / (conditioning[..., _SHARE].sum(axis=1)[:, None] + 0.2)
    likeness = leading[..., None] * shares
    likeness = uniform_filter1d(likeness, 41, axis=1) + 0.3 * likeness.mean(axis=1, keepdims=True)
    owners = np.where(conditioning[..., _IN_USE] > 0, likeness, -np.inf).argmax(axis=2)
    belongs = owners[..., None] == np.arange(conditioning.shape[1])
    belongs[talkers:] &= ~belongs[:talkers].any(axis=0)
    return np.einsum("npt,npo->opt", truths, belongs.astype("f4")).reshape(
        conditioning.shape[1], -1
    )


@kernel
def _record(
    state: LearnedMasker,
    wanted: Framing,
    blocks: Array,
    targets: Array,
    conditioning: Array,
    features: Array,
    grams: Array,
) -> None:
    """`blocks` is (blocks, rows, block), and `grams` (steps, sources, products, bins)."""
    spectra = state.framing.spectra
    for b in range(len(blocks)):
        step, stepping = b // state.stride, observe(state, blocks[b], conditioning[b])
        for place in range(state.used[-1]):
            n = state.used[place]
            if stepping:
                features[step, n] = state.network.features[place]
            analyse_block(wanted, n, targets[b, n])
            for tile in range(spectra.shape[1]):
                heard, p = spectra[-1, tile], 0
                signals = (
                    spectra[n, tile],
                    share_of(state, place, tile) * heard,
                    heard,
                    wanted.spectra[n, tile],
                )
                for i in range(4):
                    for j in range(i + 1):
                        product = (signals[i] * np.conj(signals[j])).real
                        store(
                            grams[step, n, p],
                            tile * LANES,
                            load(grams[step, n, p], tile * LANES) + product,
                        )
                        p += 1


def _draw_setup(scene: Scene, rng: Random) -> Setup:
    """A user may leave the count open, or miscount."""
    most_channels = rng.choice([2, 4, 8], p=[0.05, 0.45, 0.5])
    sources = max(len(scene.truths) + rng.choice([-1, 0, 1], p=[0.04, 0.86, 0.1]), 2)
    is_counted = rng.random() < 0.6
    return Setup(
        rate=scene.rate,
        channels=int(min(scene.mixture.shape[1], most_channels)),
        sources=int(sources if is_counted else max(scene.talkers + 1, 4)),
        latency=int(rng.choice(_LATENCIES_MS, p=_CHANCES) * scene.rate // 1000),
        counted=is_counted,
        dereverb=bool(scene.is_early),
    )


def examples(scene: Scene, kind: str, rng: Random) -> list[dict[str, Array]]:
    """One for each output that was used."""
    setup = _draw_setup(scene, rng)
    method = Auto(setup, Auto.Options())
    mixture, truths, *_ = scene.shifted(rng, 0.3)
    channels = np.append(0, 1 + rng.permutation(mixture.shape[1] - 1))[: setup.channels]
    separate = _streamed if kind == "stream" else _estimated
    signals, conditioning, mask, block, delay = separate(method, mixture[:, channels])
    sources = len(signals) - 1  # a recording whose count is open has as many as are found
    late = np.pad(truths, ((0, 0), (delay, 0)))[:, : signals.shape[1]]
    timely = conditioning.copy()
    timely[..., 1:] = np.roll(conditioning[..., 1:], -2 * (kind == "stream"), axis=0)
    targets = _targets(late, scene.talkers, timely)

    state = mask.start(rate=scene.rate, block=block, sources=sources, references=1)
    wanted = make_framing(frame=mask.frame, block=block, rows=sources, outputs=0)
    blocks, targets = (
        rows.reshape(len(rows), -1, block).swapaxes(0, 1).copy() for rows in (signals, targets)
    )
    steps = len(blocks) // state.stride
    features = np.zeros((steps, sources, FEATURES), np.float32)
    grams = np.zeros((steps, sources, len(_LOWER[0]), len(state.band_of)), np.float32)
    conditioning = conditioning.reshape(len(conditioning), -1)
    conditioning = conditioning.repeat(method.plan.period // block, axis=0)
    _record(state, wanted, blocks, targets, conditioning, features, grams)
    grams = grams @ np.eye(BANDS, dtype=np.float32)[state.band_of]
    used = features[:, :, -CONDITIONS] > 0
    return [
        {
            "features": features[used[:, n], n].astype("f2"),
            "factors": _factors(grams[used[:, n], n]),
        }
        for n in range(sources)
        if used[:, n].any()
    ]


def _factors(grams: Array) -> Array:
    """(steps, products, BANDS), scaled so that the wanted voice has a power of 1 in speech."""
    heard, wanted = grams[:, 5].sum(axis=1), grams[:, 9].sum(axis=1)
    level = max(np.mean(wanted[wanted >= 0.02 * wanted.mean()]), 0.01 * heard.mean())
    entries = dict(
        zip(
            map(tuple, np.transpose(_LOWER).tolist()),
            (grams / level).astype(float).swapaxes(0, 1),
            strict=True,
        )
    )
    for i, j in entries:
        rest = entries[i, j] - sum(entries[i, k] * entries[j, k] for k in range(j))
        entries[i, j] = (
            rest / entries[j, j] if j < i else np.sqrt(rest.clip(0) + 1e-6 * entries[i, i] + 1e-14)
        )
    return np.stack(list(entries.values()), axis=1).astype("f2")


def gather(folder: Path, kind: str, seeds: str, round_: str) -> None:
    for seed, scene in stored(folder, seeds):
        for n, example in enumerate(
            examples(scene, kind, np.random.default_rng([seed, int(round_)]))
        ):
            np.savez(folder / f"{kind}-{round_}-{seed}-{n}.npz", allow_pickle=False, **example)


if __name__ == "__main__":
    if sys.argv[1] == "gather":
        gather(Path(sys.argv[2]), *sys.argv[3:])
    else:
        from training.mask_network import train

        train(Path(sys.argv[2]), sys.argv[3], int(sys.argv[4]))
