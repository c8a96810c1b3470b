"""How stays are given to people and people to outputs, with a person network that is scripted."""

import numpy as np
import pytest
from scipy.special import logsumexp

from rtbss.methods.auto.assignment import OutputAssigner
from rtbss.methods.auto.count_warnings import CountWarnings
from rtbss.methods.auto.diarization import observations, stays, voice_model
from rtbss.methods.auto.diarization.constraints import penalties
from rtbss.methods.auto.diarization.groups import grouped
from rtbss.methods.auto.diarization.linking import Linker
from rtbss.methods.auto.diarization.observations import (
    COLUMNS,
    PERIOD_S,
    SECONDS,
    SPEECH,
    VOICE,
    Observation,
    rows_of,
)
from rtbss.methods.auto.diarization.people import People
from rtbss.methods.auto.diarization.person_features import Circumstances
from rtbss.methods.auto.diarization.stays import Stays
from rtbss.methods.auto.diarization.track_networks import Posteriors
from rtbss.methods.auto.turns import Ledger
from rtbss.methods.contract import Setup
from rtbss.methods.results import Correction
from tests.dsp.plain import assert_close, noise

LIVE = Circumstances(2, None, in_hindsight=False)


class Script:
    """Takes two for one person by their voices, or else by the log odds `between` their tracks."""

    def __init__(self):
        self.between = {}

    def logits(self, table, query, people, known):
        def voice(group):
            return table.sums[[stay.row for stay in group], VOICE].sum(axis=0).argmax()

        return np.array(
            [
                self.between.get(
                    frozenset([query[0].track, person[0].track]),
                    8.0 if voice(person) == voice(query) else -8.0,
                )
                for person in people
            ]
        )


class Room:
    def __init__(self, outputs=6, expected=None):
        self.script = Script()
        self.people = People(Stays(COLUMNS), Circumstances(4, expected, False), self.script)
        self.linker, self.assigner = Linker(self.people), OutputAssigner(outputs)
        self._talking = set()

    def hear(self, track, voice, seconds=2, speech=1, noises=()):
        """Then a pause. Gives the outputs that changed hands."""
        row = np.zeros((1, COLUMNS))
        row[0, : observations.TIME], row[0, VOICE.start + voice] = PERIOD_S, PERIOD_S
        row[0, SPEECH] *= speech
        self._talking = {track, *sorted(self._talking)[-4:]}
        for sounding in [[track]] * round(seconds / PERIOD_S) + [[]] * 8:
            talking, unweighed = frozenset(self._talking), np.zeros((0, 0))
            self.linker.update(
                Observation(sounding, row[: len(sounding)], talking, [], unweighed, {})
            )
        return self.assigner.update(self.people, noises)

    def outputs(self, *tracks):
        return [self.assigner.held.get(self.linker.owners.get(track)) for track in tracks]


def test_people_take_outputs_in_order_and_a_piano_takes_the_last():
    room = Room(4, expected=4)
    assert room.hear(1, 0, noises=[9]) == {0, 3}
    assert room.hear(2, 1, noises=[9]) == {1}
    assert room.hear(1, 0, noises=[9]) == set()
    assert (room.outputs(1, 2), room.assigner.held[9]) == ([0, 1], 3)


def test_a_piano_gives_way_to_a_person():
    room = Room(2, expected=2)
    room.hear(1, 0, noises=[9])
    assert room.hear(2, 1, noises=[9]) == {1}
    assert 9 not in room.assigner.held
    assert not room.assigner.is_crowded(room.people, 2)


@pytest.mark.parametrize(("seconds", "speech"), [(0.4, 0.7), (5, 0.48)])
def test_nobody_gets_an_output_before_they_are_proved(seconds, speech):
    room = Room()
    room.hear(1, 0)
    assert room.hear(2, 1, seconds, speech) == set()
    assert room.outputs(1, 2) == [0, 0]  # so that the sound is not lost meanwhile


def test_late_in_a_meeting_a_newcomer_needs_more_than_a_few_words():
    room = Room()
    room.hear(1, 0, 70)
    assert room.hear(2, 1, 1) == set()
    assert room.hear(2, 1, 3) == {1}


def test_a_new_seat_and_a_chair_that_changes_hands_go_by_who_speaks():
    room = Room()
    for track, voice in (1, 0), (2, 1), (3, 0), (1, 1):
        room.hear(track, voice)
    assert room.outputs(1, 2, 3) == [1, 1, 0]
    assert len(room.people.all) == 2


def test_a_false_talker_is_merged_back_and_frees_the_output():
    room = Room()
    room.script.between[frozenset([1, 2])] = -8
    room.hear(1, 0)
    room.hear(2, 0, 1)
    assert room.outputs(1, 2) == [0, 1]
    room.script.between.clear()
    assert room.hear(2, 0, 4) == {1}
    room.hear(3, 1)
    assert room.outputs(1, 2, 3) == [0, 0, 1]


def test_someone_who_was_taken_for_another_is_split_off():
    room = Room()
    room.hear(1, 0, 10)
    room.script.between[frozenset([1, 2])] = 8
    room.hear(2, 1)
    room.script.between.clear()
    room.script.between[frozenset([2])] = 8
    room.hear(2, 1, 4)
    assert room.outputs(1, 2) == [0, 1]


def test_a_person_whose_sound_proves_to_be_noise_is_dismissed():
    room = Room()
    room.hear(1, 0, 1)
    room.hear(1, 0, 10, speech=0.1)
    assert room.people.all == []


def test_with_too_few_outputs_the_likest_two_share_one_and_that_is_a_crowd():
    room = Room(2, expected=2)
    room.script.between[frozenset([2, 3])] = -3
    for track in 1, 2:
        room.hear(track, track)
    assert not room.assigner.is_crowded(room.people, 2)
    room.hear(3, 3)
    assert room.outputs(1, 2, 3) == [0, 1, 1]
    assert room.assigner.is_crowded(room.people, 2)


def test_a_doubtful_count_is_warned_of_unless_the_count_was_given():
    room = Room()
    for track in 1, 2:
        room.hear(track, track, 5)

    def warnings(counted):
        setup = Setup(rate=16_000, channels=4, sources=6, latency=128, counted=counted)
        return CountWarnings(setup).of_a_recording(room.people, room.assigner)

    assert warnings(False) == []
    room.script.between[frozenset([1, 2])] = 0
    (warning,) = warnings(False)
    assert "--sources" in warning
    assert warnings(True) == []


def test_a_person_who_never_stops_moving_takes_no_more_memory():
    room = Room()
    for track in range(60):
        room.hear(track, 0, 1)
    assert len(room.people.table.sums) <= 16
    assert room.people.table.seconds(room.people.all[0].stays) == pytest.approx(60, rel=0.05)


def test_the_ledger_corrects_what_has_changed_hands_once():
    room, ledger = Room(), Ledger()
    for track in 1, 2:
        room.hear(track, track)
    first, second = (room.linker.latest(track) for track in (1, 2))
    for period in 3, 4, 6, 20:
        ledger.record(period, {first: 0, second: 0})
    moved = [Correction(30, 70, 0, 1), Correction(200, 210, 0, 1)]
    expected = [*moved, *(each._replace(reported=None, actual=0) for each in moved)]
    assert ledger.corrections(room.assigner.held, 10) == expected
    assert ledger.corrections(room.assigner.held, 10) == []


def test_a_row_sums_a_tracks_shares_delays_and_voice():
    posteriors = Posteriors(*np.abs(noise(4, 4, 3)).clip(0, 1) * np.float32([1, 0.01, 1]))
    vectors, delays = noise(4, VOICE.stop - VOICE.start), 1e-4 * noise(3, 2)
    gains = np.arange(6).reshape(3, 2) / 4
    sounding, rows = rows_of(posteriors, vectors, delays, gains, 10)
    shares, earlier, activity, speech = (values[:, [0, 2]] for values in posteriors)
    clean = earlier**3 / (posteriors.earlier_shares.sum(axis=1, keepdims=True) + 0.05) ** 2
    sums = np.array([shares, shares * speech, shares**2, activity, clean]).sum(axis=1).T * 0.032
    ms, voice = 1000 * delays[[0, 2]][:, [0, 1, 0]], 0.032 * clean.T @ vectors
    moments = sums[:, :1] * np.c_[[1.28] * 2, [1.28**2] * 2, ms, np.vecdot(ms, ms), gains[[0, 2]]]
    assert sounding.tolist() == [0, 2]
    assert_close(rows, np.c_[sums, moments, np.linalg.norm(voice, axis=1), voice])


def test_stays_count_their_overlaps_and_who_followed_whom():
    table, rng = Stays(COLUMNS), np.random.default_rng(0)
    three = [table.open(track, 0) for track in range(3)]
    activity, places = rng.random((40, 3)) * (rng.random((40, 3)) < 0.4), np.array([0, 0.03, 0.3])
    expected, traces = np.zeros((5, 3, 3)), np.zeros((2, 3))
    shares = np.array([1, 0.6, 0.35])
    for period, alpha in enumerate(activity):
        rows = np.zeros((3, COLUMNS))
        rows[:, SECONDS] = PERIOD_S * shares
        rows[:, observations.DELAYS] = (rows[:, SECONDS] * places)[:, None]
        rows[:, observations.ACTIVE] = PERIOD_S * (0.4 + 0.6 * alpha)
        table.add(three, rows, period)
        traces *= np.exp(-PERIOD_S / np.array([[1], [20]]))
        near = traces[0] / (1 + np.subtract.outer(places, places) ** 2 / stays._NEAR_MS**2)
        others = np.broadcast_arrays(alpha, traces[0], near, traces[1])
        expected[:4] += PERIOD_S * alpha[:, None] * np.array(others)
        expected[4] += np.add.outer(shares, shares).clip(1) * PERIOD_S - PERIOD_S
        traces = np.maximum(traces, alpha)
    assert_close(table.pairs[:, :3, :3], expected)
    assert table.seconds(three) == pytest.approx(40 * shares.sum() * PERIOD_S)


def test_the_voice_model_sums_over_every_sequence_of_voices():
    rng = np.random.default_rng(0)
    likelihoods, changes = rng.random((5, 3)), rng.random(5)
    paths = np.array(list(np.ndindex(*[3] * 5)))
    stays_on = paths[:, 1:] == paths[:, :-1]
    logs = np.log(likelihoods[range(5), paths]).sum(axis=1) - np.log(3)
    logs += np.log((1 - changes[1:]) * stays_on + changes[1:] / 3).sum(axis=1)
    weights = np.exp(logs - logsumexp(logs))
    posteriors, evidence = voice_model._forward_backward(likelihoods, changes)
    assert_close(posteriors, np.einsum("p,ptj->tj", weights, paths[..., None] == range(3)))
    assert evidence == pytest.approx(logsumexp(logs))


def two_stays(turns, *, share, apart_ms, same_source, drift_ms=0, tracks=(0, 1), known=LIVE):
    """The penalty for taking two tracks for one person. `turns` gives each period's stays.

    Of two shares, each track has the first in every other period.
    """
    table = Stays(COLUMNS)
    pair = [table.open(track, 0) for track in tracks]
    table.compare_tracks([0, 1], np.full((2, 2), same_source))
    for period, heard in enumerate(turns):
        shares = np.tile(np.roll(share, period) * np.isin([0, 1], heard), (4, 1)).astype(np.float32)
        posteriors = Posteriors(shares, shares, np.sign(shares), np.ones_like(shares))
        delays = np.array([[0], [apart_ms]]) / 1000 + drift_ms * period / 1000
        vectors = noise(4, VOICE.stop - VOICE.start)
        sounding, rows = rows_of(posteriors, vectors, delays, np.zeros((2, 2)), period)
        table.add([pair[n] for n in sounding], rows, period)
    return penalties(table, grouped(table, pair[1:], [pair[:1]]), known)[0]


def test_nobody_speaks_twice_at_once_but_one_talkers_tracks_may_share_frames():
    both = [[0, 1]] * 60
    assert two_stays(both, share=(0.8, 0.2), apart_ms=0, same_source=0) > 5
    assert two_stays(both, share=0.45, apart_ms=0.2, same_source=-7) > 5
    assert two_stays(both, share=0.45, apart_ms=0, same_source=0) <= 0


def test_two_tracks_that_both_claim_the_whole_sound_are_taken_for_one_person():
    def penalty(share):
        return two_stays([[0, 1]] * 60, share=share, apart_ms=0, same_source=0, tracks=(0, 0))

    assert two_stays([[0, 1]] * 60, share=0.8, apart_ms=0, same_source=0) < 0
    assert penalty(0.8) < penalty(0.45) - 1


def test_what_overlaps_at_a_shared_place_is_not_taken_for_two_people():
    both = [[0, 1]] * 60
    assert two_stays(both, share=(0.8, 0.2), apart_ms=0, same_source=0, tracks=(0, 0)) <= 0


def test_people_who_keep_very_still_are_apart_even_where_the_tracker_doubts_it():
    in_turn = [[0]] * 20 + [[1]] * 20
    assert two_stays(in_turn, share=1, apart_ms=0.2, same_source=-2) > 0
    assert two_stays(in_turn, share=1, apart_ms=0.2, same_source=-2, drift_ms=0.004) <= 0


def test_a_recording_is_slow_to_have_more_people_than_announced_unless_they_overlap():
    def penalty(turns, expected):
        known = Circumstances(2, expected, in_hindsight=True)
        return two_stays(turns, share=0.45, apart_ms=0, same_source=0, known=known)

    later, both = [[0]] * 20 + [[]] * 60 + [[1]] * 20, [[0, 1]] * 60
    assert penalty(later, 1) < penalty(later, 2) - 1
    assert penalty(both, 1) == penalty(both, 2)


def test_nobody_jumps_but_anyone_may_move_in_a_pause_or_walk_on():
    at_once, later = [[0]] * 20 + [[1]] * 20, [[0]] * 20 + [[]] * 60 + [[1]] * 20
    assert two_stays(at_once, share=1, apart_ms=0.2, same_source=-7) > 0
    assert two_stays(later, share=1, apart_ms=0.2, same_source=-7) == pytest.approx(0, abs=0.01)
    assert two_stays(at_once, share=1, apart_ms=0, same_source=-7, drift_ms=0.01) < 0


def test_two_who_take_turns_on_one_track_are_not_taken_for_a_walker():
    turns = [[0]] * 20 + [[1]] * 20
    assert two_stays(turns, share=1, apart_ms=0, same_source=0, drift_ms=0.01, tracks=(0, 0)) == 0


def test_in_hindsight_an_unannounced_newcomer_seldom_takes_anothers_place():
    def penalty(tracks, expected):
        turns, known = [[0]] * 20 + [[]] * 60 + [[1]] * 20, Circumstances(2, expected, True)
        return two_stays(turns, share=1, apart_ms=0, same_source=0, tracks=tracks, known=known)

    assert penalty((0, 0), None) < 0
    assert penalty((0, 1), None) == penalty((0, 0), 2) == 0
