"""Where a sound comes from: an angle, from its delays between microphones.

A plane wave from the direction u reaches the microphone at p at the time −p · u / c, but for a
constant. u is fitted to the arrival times by least squares.
"""

import numpy as np

from rtbss.dsp.arrays import Array

SOUND_SPEED = 343.0  # metres a second
_FLAT = 0.02  # an array thinner than this share of its length is a line
_CURVED = 0.15  # near talkers' delays at a line depart from it by less than this share


class Compass:
    """Turns arrival times at microphones into the angle of a distant source, in degrees.

    For a line, 0 lies beyond the last microphone, 90 is broadside and 180 lies beyond the first.
    For any other array it is the azimuth, from 0 to 360, turning from the x axis towards y.
    """

    def __init__(self, positions: Array) -> None:
        points = np.pad(positions, ((0, 0), (0, 3 - positions.shape[1])))
        self._points = points - points.mean(axis=0)
        self.width = float(np.linalg.norm(points[:, None] - points, axis=2).max())
        self._axis = _line_through(self._points)
        if self._axis is None:  # an upright plane can tell only what a line along its foot can
            self._axis = _line_through(self._points * [1, 1, 0])

    def angle(self, seconds: Array) -> float | None:
        """From arrival times, or NaN where it is unknown. None if too many are."""
        known = np.isfinite(seconds)
        points = self._points[known] - self._points[known].mean(axis=0)
        towards, _, rank, _ = np.linalg.lstsq(points, -SOUND_SPEED * seconds[known], rcond=_FLAT)
        if rank < (2 if self._axis is None else 1):
            return None
        if self._axis is None:
            return float(np.degrees(np.arctan2(towards[1], towards[0])) % 360)
        return float(np.degrees(np.arccos(min(max(towards @ self._axis, -1), 1))))


def plane_of(delays: Array) -> Array | None:
    """Positions for a `Compass`, from the (sources, microphones) delays of distant sources.

    A round array keeps its shape, but may come out scaled, rotated or mirrored. Another shape is
    stretched too. None if the delays could all be those of a line.
    """
    if len(delays) < 2 or delays.shape[1] < 3:
        return None
    _, extents, axes = np.linalg.svd(delays - delays.mean(axis=1, keepdims=True))
    return axes[:2].T if extents[1] > _CURVED * extents[0] else None


def _line_through(points: Array) -> Array | None:
    """The unit vector along centred points, from the first to the last, if they form a line."""
    _, extents, axes = np.linalg.svd(points)
    if extents[1] > _FLAT * extents[0]:
        return None
    return axes[0] if (points[-1] - points[0]) @ axes[0] >= 0 else -axes[0]
