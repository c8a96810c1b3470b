"""The track networks' inputs: each one's name and width, in the order in which they are shown.

The product and training both take them from here. All are scaled to a size of about 1.
"""

from rtbss.methods.auto.diarization.bins import RANGES

PITCHES, TIMBRES, STATIONARITY_LAGS = 32, 14, (1, 2, 4)

OF_A_FRAME = {
    "weight": RANGES,
    "level over the noise": RANGES,
    "level over the long-term spectrum": RANGES,
    "height of the delays' peak": 1,
    "more than two channels, more than three": 2,
    "time since the start": 1,
    "spectral envelope": TIMBRES,
    "stationarity": len(STATIONARITY_LAGS),
    "pitch salience": 1,
    "probability of speech": 1,
}

FITS = {
    "Mahalanobis term": RANGES,
    "fine log likelihood": RANGES,
    "coarse log likelihood": RANGES,
    "agreement with the delays' phases": RANGES,
}

OF_A_TRACK = {
    "is the candidate": 1,
    "log mass": 1,
    "mean share": 1,
    "height of the delays' peak": 1,
    "movement": 1,
    "longest delay": 1,
    "log idle time": 1,
    "its own frames' mean fits": sum(FITS.values()),
}

OF_A_FRAME_AND_A_TRACK = {
    **FITS,
    "posterior among the tracks": RANGES,
    "nearness of the delays, finely and coarsely": 2,
    "likeness of pitch": 1,
    **OF_A_TRACK,
}

OF_TWO_TRACKS = {
    "fine divergence": RANGES,
    "coarse divergence": RANGES,
    "likeness of the echoes": RANGES,
    "bins that both have been heard in": RANGES,
    "agreement with the other's delays": 1,
    "log of the mean and the least difference in delay": 2,
    "difference in pitch": 1,
    "difference in spectral envelope": 1,
    **OF_A_TRACK,
    "overlap of activity": 1,
    "number of tracks": 1,
    "overlap of shares": 1,
}


def width(table: dict[str, int]) -> int:
    return sum(table.values())


def offset(table: dict[str, int], name: str) -> int:
    return sum(list(table.values())[: list(table).index(name)])
