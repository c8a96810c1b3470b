"""How the built-in methods spend the delay that they are allowed."""

from scipy.fft import prev_fast_len

from rtbss.dsp.fast_path.fourier import fitting_size
from rtbss.dsp.fast_path.mask import Mask
from rtbss.methods.contract import Plan, Setup

_LONGEST_BLOCK_MS = 8  # a longer block is cheaper, but its delay is lost to the look-ahead
_MASK_MS = 16  # of the mask's frame. Longer parts harmonics better, and smears onsets.


def make_plan(setup: Setup, *, size: int, period: int, masked: bool) -> Plan:
    """For responses on the bins of an FFT of `size`. Latency not spent on blocks is look-ahead."""
    block = prev_fast_len(min(setup.latency // 4, setup.frames(_LONGEST_BLOCK_MS)), real=True)
    frame = fitting_size(max(setup.frames(_MASK_MS), 4 * block))
    look_ahead = min(setup.latency - (2 if masked else 1) * block, size // 2)
    return Plan(
        taps=look_ahead + size // 2,
        look_ahead=look_ahead,
        block=block,
        period=period,
        lag=period,
        mask=Mask(rule="soft", frame=frame) if masked else None,
    )
