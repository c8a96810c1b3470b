"""The kinds of scene, each of which teaches something that the others would not."""

from dataclasses import dataclass, replace

from training.corpus import Use
from training.rooms import USUAL_RT60


@dataclass(frozen=True, kw_only=True)
class Kind:
    voices: Use = "clips"
    long_share: float = 0  # of its scenes, that last minutes
    talkers: tuple[float, ...] = (0.04, 0.13, 0.46, 0.25, 0.1, 0.02)  # chances of 0, 1, 2 and so on
    sitting: tuple[float, ...] = (0.27, 0.48, 0.25, 0)  # as `meetings.sitting` takes them
    standing: tuple[float, ...] = (0, 0.8, 0.2)  # as `meetings.standing` takes them
    at_once: float = 0.3  # the chance that everyone speaks throughout a short scene
    usual_rt60: float = USUAL_RT60
    is_spread: bool = False  # whether seats are well apart, and nothing else happens
    snr_db: tuple[float, float] | None = None  # its range, where the background is not as it falls
    has_melody: bool = False  # whether its one noise is a solo instrument
    is_early: bool = False  # whether a talker's truth has only its first 50 ms of the room


_FAVOURABLE = Kind(
    talkers=(0, 0, 0.56, 0.33, 0.11),
    sitting=(0.6, 0.32, 0.03, 0.05),
    at_once=0.4,
    is_spread=True,
    snr_db=(18, 50),
)

KINDS = {
    # For the people: restless, with voices that are new to the voice network.
    "meetings": Kind(
        voices="meetings", long_share=0.6, sitting=(0.05, 0.2, 0.2, 0.55), standing=(0.3, 0.3, 0.4)
    ),
    # For the tracker. Among the restless it takes a newcomer for a neighbour who has leaned.
    "clips": Kind(),
    # For the tracker too, since the voice network often takes a solo instrument for speech.
    "melodies": Kind(talkers=(0.25, 0.45, 0.3), has_melody=True),
    # For the masks, which would otherwise seldom see good filters, and so learn to distrust them.
    "favourable": _FAVOURABLE,
    # For the masks too: good filters, which leave noise. The tracker also hears these two.
    "noisy": replace(_FAVOURABLE, snr_db=(4, 22)),
    # For the masks with `dereverb`.
    "lively": replace(_FAVOURABLE, at_once=0.15, usual_rt60=0.55, is_early=True),
}
