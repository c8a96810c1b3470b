"""What movement allows, whatever the voices say: nobody speaks twice at once or jumps, and someone
who is walking walks on. A newcomer seldom takes another's place, or exceeds the user's count.

The person network alone hedges where voices are alike, and one wrong merge leads to the next. So
the first two count heavily against a merge. They need tracks that the tracker tells apart with
ease, since two tracks of one moving talker also overlap, but then share each frame.
"""

import numpy as np

from rtbss.dsp.arrays import Array
from rtbss.methods.auto.diarization.groups import Groups
from rtbss.methods.auto.diarization.observations import ALONE
from rtbss.methods.auto.diarization.person_features import Circumstances
from rtbss.methods.auto.diarization.stays import CLAIMED_TWICE, HANDOVER, OVERLAP, UNLIKE, Stays

# Lower limits keep more like voices apart, and split more people who move.
_CLEAR, _FAIRLY_CLEAR = 0.58, 0.5  # a track's mean share of its own frames
_AT_ONCE, _IN_TURN = 0.6, 0.1  # overlap and handovers, as shares of the lesser speech
_ECHO_S = 0.8  # of further overlap, where the places may be one
_ONE_SOUND = 0.15  # of an overlap that is claimed twice, from which it is one sound on two tracks
_A_DOUBLE = 0.4  # the same of the lesser speech, from which that is little but the other's
_APART = -5  # log odds of one source
_STILL = 4  # the distance between two, over how far they stray
_PER_STILLNESS = 1.5  # log odds against one source, for each factor of e by which it is more
_FINEST_MS = 2e-3  # a distance, as a difference of delays, that means nothing
_STEPS_S = 3  # of speech, after which a new track must speak for itself
_AGAINST_AT_ONCE, _FOR_A_WALK, _FOR_A_DOUBLE = 10, 3, 3  # log odds
_AGAINST_A_JUMP = 2  # the same. Twice that in hindsight, which knows better who sits still.
# Log odds against a newcomer at someone's place, since real voices vary more than the training's.
# More splits fewer people in two, and parts fewer who share a loudspeaker.
_PLACE_LEADS = 1.5
# The same against one more person than the user said, who would have to share an output anyway.
# More warns less often of a count that is too low.
_COUNT_LEADS = 3


def penalties(table: Stays, groups: Groups, known: Circumstances) -> Array:
    """(people,): the log odds against the query's being each, and not a newcomer."""
    lesser = np.minimum(groups.seconds[:-1], groups.seconds[-1]) + 0.5
    alone = groups.sums[:, ALONE] / groups.seconds
    clarity = np.minimum(alone[:-1], alone[-1])
    distance = np.linalg.norm(groups.delays[:-1] - groups.delays[-1], axis=1)
    straying = np.sqrt(groups.scatter[:-1]) + np.sqrt(groups.scatter[-1])
    stillness = np.log((distance + 1e-9) / (_STILL * straying + _FINEST_MS))
    are_apart = groups.nearest_of_people - _PER_STILLNESS * stillness < _APART
    # Two who share a track have not walked, and what overlaps is the postures of one place.
    is_elsewhere = groups.nearest_of_people < -UNLIKE
    is_someone_missing = (known.expected or 0) > len(lesser)

    excess = groups.after[OVERLAP] - _AT_ONCE * lesser
    is_clear = is_elsewhere & (clarity > _CLEAR)
    is_at_once = (are_apart & (excess > 0)) | (is_clear & (excess > _ECHO_S))
    # While someone is missing, two tracks with one sound may be two people in line.
    twice = groups.after[CLAIMED_TWICE] * (not is_someone_missing)
    is_at_once &= twice < _ONE_SOUND * groups.after[OVERLAP]

    in_turn = (groups.after[HANDOVER] + groups.before[HANDOVER]) / (_IN_TURN * lesser)
    could_not_walk = are_apart & (stillness > 0) & (clarity > _FAIRLY_CLEAR)
    jumping = np.minimum(in_turn, 1) * could_not_walk
    walks_on = (in_turn > 1) & is_elsewhere & _is_a_step_away(table, groups, distance)

    odds = _AGAINST_AT_ONCE * is_at_once + _AGAINST_A_JUMP * (1 + known.in_hindsight) * jumping
    odds -= _FOR_A_WALK * walks_on + _FOR_A_DOUBLE * (twice > _A_DOUBLE * lesser)
    if known.in_hindsight and known.expected is None:
        odds -= _PLACE_LEADS * _is_at_a_taken_place(groups)
    elif known.in_hindsight and not is_someone_missing:
        odds -= _COUNT_LEADS * (excess < 0)
    return odds


def _is_a_step_away(table: Stays, groups: Groups, distance: Array) -> Array:
    """(people,): whether the query is within reach of how each has moved."""
    scatters, latest = groups.stay_scatters, groups.latest[:-1]
    step = np.linalg.norm(table.delays[groups.rows[latest]] - groups.delays[-1], axis=1)
    is_on_the_way = (step < _STILL * np.sqrt(scatters[latest])) & (groups.seconds[-1] < _STEPS_S)
    roaming = np.sqrt(groups.shares @ scatters)
    is_in_reach = distance < _STILL / 2 * (roaming[:-1] + roaming[-1])
    return is_on_the_way | is_in_reach


def _is_at_a_taken_place(groups: Groups) -> bool:
    """Whether most of the query's speech is on tracks that someone else has."""
    tracks = np.array([stay.track for stay in groups.stays])
    is_taken = np.isin(tracks, tracks[groups.members[-1] == 0])
    return bool(groups.shares[-1] @ is_taken > 0.5)
