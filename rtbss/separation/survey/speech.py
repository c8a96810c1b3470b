"""Whether a track holds speech."""

from rtbss.dsp.arrays import Array, Recording
from rtbss.separation.survey.envelope import Envelope
from rtbss.separation.voice_detection import is_speech

_WINDOWS = 24  # at most, since the voice network is run on each
_SHARE = 0.25  # of the windows. Less would pass some music for speech, more miss talk over music.


def has_speech(
    tracks: Recording, rate: int, envelope: Envelope, track: int, windows: Array
) -> bool:
    """Whether `track` holds speech in a good share of `windows`."""
    windows = windows[:: -(-len(windows) // _WINDOWS) or 1]
    heard = (is_speech(tracks[envelope.frames_of(w)][:, [track]], rate) for w in windows)
    return sum(heard) > _SHARE * len(windows)
