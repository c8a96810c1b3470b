"""Solvers of the permutation problem. Each gives (bins, sources): the row that takes each place.

Each has a cost for putting output i of bin f in the place of source j, and takes the order with the
least sum. With a_i for output i's column of the mixing matrix, and d_j(f) for the phases that
source j's delays give:

    lr           log γ_ij,  where γ_ij = mean_t |u_i(f, t)| / β_j(t)
    phase        the distance on the circle from a_i's phases to source j's straight line in f
    correlation  −Σ_g corr_t(|u_i(f, t)|, |u_j(g, t)|),  over the settled bins g near f
    direction    −log |w_i d_j|
    music        log(1 − |a_iᴴ d_j|² / (|a_i|² |d_j|²))

"lr" is eq. 21 and 24 of Mitianoudis and Davies (see the package), widened from two sources to any
number. "music" is the alignment against which the adaptive stereo basis was measured. The other
three are eq. 7 to 20 of K. Toyama, A. Nesbit, M. G. Jafari and M. D. Plumbley, "Using phase
linearity to tackle the permutation problem in audio source separation", Centre for Digital Music,
Queen Mary University of London.

It departs from that paper in four ways. Lines have no intercept, and are fitted to the mixing
matrix up to 8 kHz. The sign in its step 6, a misprint, is reversed. Correlation reaches 500 Hz and
not two bins. Patterns are read in the sources' directions, which survives spatial aliasing.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from rtbss.dsp.arrays import Array
from rtbss.methods.fdica.batch import SPEECH_HZ, TINY, Batch
from rtbss.methods.fdica.directions import phasors, source_delays, steering
from rtbss.methods.fdica.options import Options
from rtbss.methods.fdica.spectra import adjoint, magnitudes, unit_rows
from rtbss.methods.shared.assignment import cheapest_order, cheapest_orders

_CLEAR = np.pi / 4  # radians by which a bin's own line must be the nearest for phase to decide


def likelihood_ratio(demixer: Array, batch: Batch, options: Options) -> Array:
    """The LR jump, eq. 21 and 24: the order with the least Σ log γ."""
    size = magnitudes(demixer, batch.white)
    gamma = np.tensordot(size, batch.weights[:, None] / batch.envelopes(size), (0, 0))
    return cheapest_orders(np.log(gamma.swapaxes(0, 1) + TINY))


def phase(demixer: Array, batch: Batch, options: Options) -> Array:
    """Each source's phase difference lies near a straight line across frequency."""
    return cheapest_orders(_distances_from_lines(demixer, batch, options))


def correlation(demixer: Array, batch: Batch, options: Options) -> Array:
    """A source's envelope is alike in neighbouring bins (eq. 7 to 9)."""
    settled = np.arange(len(demixer)) == batch.bins(options.lowest_hz)
    order, reach = unchanged(demixer, batch, options), _reach(batch, options)
    return _settle_the_rest(order, settled, _shapes(demixer, batch), reach)


def phase_and_correlation(demixer: Array, batch: Batch, options: Options) -> Array:
    """Phase where it is clear; correlation where the lines cross, or where the two disagree."""
    distances = _distances_from_lines(demixer, batch, options)
    order = cheapest_orders(distances)
    placed = _reordered(distances, order)
    own = np.einsum("fkk->fk", placed)[:, :, None]
    margin = (placed - own + np.diag(np.full(order.shape[1], np.pi))).min(axis=(1, 2))
    shapes, reach = _shapes(demixer, batch), _reach(batch, options)
    nearby = uniform_filter1d(_reordered(shapes, order), 2 * reach + 1, axis=0, mode="constant")
    agreed = (cheapest_orders(-shapes @ nearby.swapaxes(1, 2)) == order).all(axis=1)
    settled = agreed & (margin >= min(_CLEAR, np.quantile(margin, 0.75)))
    return _settle_the_rest(order, settled, shapes, reach)


def direction(demixer: Array, batch: Batch, options: Options) -> Array:
    """A row's directivity pattern (eq. 10) has nulls towards every source but its own."""
    heard, towards = _directions(batch.mixing(demixer), batch, options)
    # The demixer of microphones with equal gains: unequal ones would fill in the nulls.
    loading = 1e-6 * np.eye(demixer.shape[1])
    rows = np.linalg.solve(adjoint(heard) @ heard + loading, adjoint(heard))
    return cheapest_orders(-np.log(np.abs(rows @ towards) + TINY))


def music(demixer: Array, batch: Batch, options: Options) -> Array:
    """The MUSIC spectrum of a source's image at the microphones peaks in its direction."""
    mixing = batch.mixing(demixer)
    _, towards = _directions(mixing, batch, options)
    # An image has rank one, so its noise subspace is all that is orthogonal to its mixing column.
    signal = mixing / (np.linalg.norm(mixing, axis=1, keepdims=True) + TINY)
    in_noise = 1 - np.abs(adjoint(signal) @ towards) ** 2 / mixing.shape[1]
    return cheapest_orders(np.log(in_noise + 1e-6))


def unchanged(demixer: Array, batch: Batch, options: Options) -> Array:
    return np.tile(np.arange(demixer.shape[1]), (len(demixer), 1))


SOLVERS = {
    "lr": likelihood_ratio,
    "phase": phase,
    "correlation": correlation,
    "phase+correlation": phase_and_correlation,
    "direction": direction,
    "music": music,
    "none": unchanged,
}


def align(demixer: Array, batch: Batch, options: Options) -> Array:
    """`demixer` with its rows in the solver's order, and as many as possible where they were."""
    order = SOLVERS[options.permutation](demixer, batch, options)
    voters = order[: batch.bins(SPEECH_HZ / 2)]
    stays = (voters[:, :, None] == np.arange(order.shape[1])).sum(axis=0)
    return _reordered(demixer, order[:, cheapest_order(-stays)])


def _fitted(batch: Batch, options: Options) -> slice:
    return slice(batch.bins(options.lowest_hz), batch.bins(SPEECH_HZ))


def _directions(mixing: Array, batch: Batch, options: Options) -> tuple[Array, Array]:
    """The phasors that were heard, and those of each source's direct sound."""
    heard, fitted = phasors(mixing), _fitted(batch, options)
    hz = np.arange(len(mixing)) * batch.bin_hz
    voters = heard[: fitted.stop].copy()
    voters[: fitted.start] = 0
    return heard, steering(source_delays(voters, hz[: fitted.stop]), hz)


def _distances_from_lines(demixer: Array, batch: Batch, options: Options) -> Array:
    """Steps 1 to 5: radians, on the circle, from the phases of row i to the lines of source j."""

    def distances(lines: Array) -> Array:
        apart = heard[:, 1:, :, None] * lines[:, 1:, None].conj()
        return np.abs(np.angle(apart)).mean(axis=1)

    heard, lines = _directions(batch.mixing(demixer), batch, options)
    ordered = np.take_along_axis(heard, cheapest_orders(distances(lines))[:, None], axis=2)
    # Measured from the direct sound's line, the phases need no other unwrapping.
    width = batch.bins(options.smoothing_hz) | 1
    smooth = np.angle(uniform_filter1d(ordered * lines.conj(), width, axis=0))
    # A delay's line passes through the origin, so least squares has only its slope to correct.
    bins, fitted = np.arange(len(heard), dtype=float), _fitted(batch, options)
    slope = np.tensordot(bins[fitted], smooth[fitted], 1) / (bins[fitted] @ bins[fitted])
    return distances(lines * np.exp(1j * np.multiply.outer(bins, slope)))


def _reordered(rows: Array, order: Array) -> Array:
    return np.take_along_axis(rows, order[:, :, None], axis=1)


def _reach(batch: Batch, options: Options) -> int:
    return max(1, batch.bins(options.reach_hz))


def _shapes(demixer: Array, batch: Batch) -> Array:
    """Each output's envelope, (bins, sources, frames), such that products are correlations."""
    shapes = magnitudes(demixer, batch.white).T.copy()
    shapes -= (shapes @ batch.weights)[:, :, None]
    shapes *= np.sqrt(batch.weights)
    return unit_rows(shapes)


def _settle_the_rest(order: Array, settled: Array, shapes: Array, reach: int) -> Array:
    """Order each other bin to correlate best with the settled ones in reach: upwards, then down."""
    placed, first = _reordered(shapes, order) * settled[:, None, None], int(settled.argmax())
    for way, start in ((1, first), (-1, len(order) - 1 - first)):
        _sweep(shapes[::way], placed[::way], order[::way], settled[::way], start, reach)
    return order


def _sweep(
    shapes: Array, placed: Array, order: Array, settled: Array, start: int, reach: int
) -> None:
    nearby = placed[max(start - reach, 0) : start + reach + 1].sum(axis=0)
    for f in range(start + 1, len(order)):
        if f + reach < len(order):
            nearby += placed[f + reach]
        if f > reach:
            nearby -= placed[f - reach - 1]
        if not settled[f]:
            order[f] = cheapest_order(-shapes[f] @ nearby.T)
            placed[f] = shapes[f, order[f]]
            nearby += placed[f]
