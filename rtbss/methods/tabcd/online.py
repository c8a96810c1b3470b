"""The paper's online algorithm: one iteration of ICA and of the clustering for every hop."""

import numpy as np
import scipy.fft

from rtbss.dsp.arrays import Array, Audio
from rtbss.errors import InputError
from rtbss.methods.contract import Setup
from rtbss.methods.shared.decimation import Decimator
from rtbss.methods.tabcd.bgsep import FULL_BGSEP, conditioned, shifted_copies, wedge_step, whitener
from rtbss.methods.tabcd.clustering import (
    contrasted,
    dissimilarity,
    full_rfcm,
    rfcm_step,
    silhouette,
)
from rtbss.methods.tabcd.options import Options
from rtbss.methods.tabcd.reconstruction import reconstruction_filters
from rtbss.methods.tabcd.similarity import BlockSimilarity

_LEARNING_RATE = 16_000  # or near it, so that the cost and L mean the same at any higher rate
_MOST_COMPONENTS = 512  # a limit on time and memory
_FEWEST_HOPS = 3
_COMPARISONS_A_BLOCK = 3  # blocks that overlap more than this add little to the similarity
_START_ITERATIONS_A_HOP = 4  # about the work of an ordinary hop


class Blocks:
    """The paper's sizes, in samples at the learning rate, which is 1 / `factor` of the input's."""

    def __init__(self, setup: Setup, options: Options, microphones: int) -> None:
        self.factor = max(1, round(setup.rate / _LEARNING_RATE))
        samples = setup.frames(options.hop_ms / self.factor)
        self.hop = scipy.fft.next_fast_len(samples, real=True)  # T
        self.hops = round(options.block_ms / options.hop_ms)  # P / T
        self.size = self.hop * self.hops  # P
        self.components = microphones * options.taps  # mL
        if self.hops < _FEWEST_HOPS:
            raise InputError(f"block_ms must be at least {_FEWEST_HOPS} times hop_ms.")
        if self.components > _MOST_COMPONENTS:
            raise InputError(
                f"{options.taps} taps for each of {microphones} microphones make "
                f'{self.components} components, and "tabcd" takes at most {_MOST_COMPONENTS}. '
                'Ask for fewer taps, or use method "auto".'
            )


class OnlineTabcd:
    def __init__(self, setup: Setup, options: Options, microphones: int, stride: int = 1) -> None:
        """Once started, it iterates on one hop in `stride`."""
        self._setup, self._options, self._stride = setup, options, stride
        self.blocks = blocks = Blocks(setup, options, microphones)
        count = blocks.components
        self._decimate = Decimator(microphones, blocks.factor)
        self._compare = BlockSimilarity(
            microphones=microphones, taps=options.taps, size=blocks.size
        )
        self._block = np.zeros((blocks.size, microphones))
        self._covariances = np.zeros((blocks.hops, count, count))
        self._pushed = self._iterations = 0
        self._between_comparisons = max(1, blocks.hops // (_COMPARISONS_A_BLOCK * stride))
        self._starting = list(FULL_BGSEP)
        self._similarity = np.zeros((count, count))
        self._demixer = np.eye(count)
        self._membership = np.ones((setup.sources, count))
        self._step = 1.0
        self.started = False

    def learn(self, hop: Audio) -> None:
        """Take the next hop, at the input's rate."""
        self._push(self._decimate(hop))
        if self._pushed < self.blocks.hops or (self.started and self._pushed % self._stride):
            return
        options, covariances = self._options, conditioned(self._covariances)
        if self._starting:
            self._start(covariances)
            return
        self._demixer = wedge_step(self._demixer, covariances, self._step)
        if self._iterations % self._between_comparisons == 0:
            self._compare_components()
        self._iterations += 1
        self._membership = rfcm_step(self._membership, self._contrasts, options.fuzziness)

    def filters(self) -> Array:
        """The `reconstruction_filters`. Until it has `started`, they share out the microphone."""
        weights, taps = self._membership**self._options.sharpness, self._options.taps
        return reconstruction_filters(self._demixer, weights, taps, self._setup.references)

    def _push(self, hop: Array) -> None:
        self._block = np.concatenate([self._block[len(hop) :], hop])
        taps = self._options.taps
        rows = shifted_copies(self._block[-(len(hop) + taps - 1) :], taps)
        self._covariances[self._pushed % self.blocks.hops] = rows @ rows.T
        self._pushed += 1

    def _compare_components(self) -> None:
        """Update the similarity, and all that follows from it alone."""
        options = self._options
        self._similarity *= options.memory**self._between_comparisons
        self._similarity += self._compare(self._demixer, self._block)
        distances = dissimilarity(self._similarity)
        self._contrasts = contrasted(distances)
        if not self.started:
            self.started = True
            self._membership = full_rfcm(self._contrasts, self._setup.sources, options.fuzziness)
        self._step = (1 - silhouette(self._membership, distances)) / 2

    def _start(self, covariances: Array) -> None:
        """The full BGSEP, spread over a few hops so that none of them is late."""
        if len(self._starting) == len(FULL_BGSEP):
            self._demixer = whitener(covariances)
        for weighted in self._starting[:_START_ITERATIONS_A_HOP]:
            self._demixer = wedge_step(self._demixer, covariances, 1, weighted=weighted)
        del self._starting[:_START_ITERATIONS_A_HOP]
