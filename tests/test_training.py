"""The shipped weights, and the scripts that gather what they are trained on."""

import json
from functools import partial

import numpy as np
import pytest
from rtbss_recordings import VOICES
from scipy.special import expit

from rtbss.dsp.fast_path.network import BANDS, FEATURES
from rtbss.methods.auto.diarization import inputs, person_network, voice_network
from rtbss.methods.auto.diarization.observations import COLUMNS, SECONDS
from rtbss.methods.auto.diarization.track_networks import WIDTH, TrackNetworks
from tests.dsp.plain import assert_close
from tests.dsp.test_learned_mask import plain_gains
from training import mask, people, probes, recasting, scenes, tracks
from training.corpus import Corpus
from training.install import SHIPPED
from training.kinds import KINDS
from training.meetings import Turn
from training.rooms import Course

PROBED = pytest.mark.parametrize("name", SHIPPED)


def stored_probe(name):
    with np.load(SHIPPED[name]) as file:
        return {key[6:]: file[key] for key in file.files if key.startswith("probe.")}


def answer_of_voices(features):
    network = voice_network.VoiceNetwork()
    return np.concatenate([network.run(part) for part in np.split(features, [1, 5, 14])])


def answer_of_tracks(frames, matches, comparisons):
    networks, states = TrackNetworks(), np.zeros((matches.shape[1], 3 * WIDTH), np.float32)
    periods = zip(np.split(frames, 3), np.split(matches, 3), strict=True)
    posteriors = [np.stack(networks.who_speaks(*period, states), axis=2) for period in periods]
    return np.append(posteriors, networks.same_source(comparisons))


def answer_of_a_mask(name, features):
    """By plain numpy, to which the mask's own tests hold its kernel."""
    return plain_gains(features[:, None], name).reshape(-1, 3).T


ANSWERS = {
    "voices": answer_of_voices,
    "tracks": answer_of_tracks,
    "people": person_network.score,
    "mask-stream": partial(answer_of_a_mask, "stream"),
    "mask-whole": partial(answer_of_a_mask, "whole"),
}


@PROBED
def test_a_networks_inputs_are_as_they_were_when_it_was_trained(name):
    """If this fails, train the network again as docs/training.md says."""
    stored = stored_probe(name)
    for key, values in getattr(probes, name.split("-")[0])().items():
        assert_close(values, stored[key], 5e-3)


@PROBED
def test_the_product_answers_as_torch_did(name):
    stored = stored_probe(name)
    expected = stored.pop("answer")
    assert_close(ANSWERS[name](**stored), expected, 5e-3)
    assert np.ptp(expit(expected)) > 1e-4


@PROBED
def test_weights_record_how_they_were_made(name):
    with np.load(SHIPPED[name]) as file:
        record = json.loads(str(file["record"]))
    assert record["commit"]
    assert {"seed", "steps", "error", "data"} <= record.keys()


def test_the_table_of_inputs_has_the_widths_of_the_features():
    tables = inputs.OF_A_FRAME, inputs.OF_A_FRAME_AND_A_TRACK, inputs.OF_TWO_TRACKS
    widths = [values.shape[-1] for values in probes.tracks().values()]
    assert widths == [inputs.width(table) for table in tables]


def test_validation_has_other_voices_noises_and_rooms(tmp_path):
    names = [f"speech/{n}.flac" for n in range(50)]
    names += [f"noises/clip{n}x-{cut}.ogg" for n in range(40) for cut in "ab"]
    names += [f"responses/room_{n}_{seat}.wav" for n in range(40) for seat in (1, 2)]
    for name in names:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    heard, staged, held_out = (
        Corpus.of(tmp_path, use) for use in ("voices", "meetings", "validation")
    )
    assert len({*heard.voices, *staged.voices, *held_out.voices}) == 50
    assert sum(len(part.voices) for part in (heard, staged, held_out)) == 50
    assert not {*Corpus.of(tmp_path, "clips").voices} & {*held_out.voices}
    assert held_out.noises
    assert not {p.stem[:-2] for p in held_out.noises} & {p.stem[:-2] for p in staged.noises}
    assert {len(room) for room in held_out.rooms} == {2}
    assert not any(room in staged.rooms for room in held_out.rooms)


@pytest.fixture(scope="module")
def scene():
    """Two talkers who take turns."""
    drawn = scenes.draw(np.random.default_rng(4), Corpus([*VOICES], [], []), KINDS["clips"])
    assert drawn.talkers == 2
    frames = 96 * 2_048
    return drawn._replace(
        mixture=drawn.mixture[:frames], truths=drawn.truths[:, :frames], places=drawn.places[:, :96]
    )


def test_the_trackers_answers_hold_whichever_microphone_comes_first(scene):
    def shares(channels):
        teacher = tracks.Teacher(scene, np.array(channels), np.random.default_rng(0), by_truth=True)
        teacher.listen(forgetful=False)
        assert np.concatenate(teacher.examples["same"]).any()
        return np.concatenate([each[..., 0].max(axis=0) for each in teacher.examples["answers"]])

    straight, reversed_ = shares([0, 1]), shares([1, 0])
    assert straight.mean() > 0.3
    assert np.abs(straight - reversed_).mean() < 0.05


def test_a_place_goes_along_with_a_walk_but_not_with_a_long_step():
    def places(*mouths):
        knots = np.arange(len(mouths)) * 2_048
        course = Course(knots, np.array([(x, 1, 0) for x in mouths]), np.zeros(len(mouths)))
        numbers, stay = np.zeros(len(mouths), int), scenes._Stay(0, None, course, None)
        scenes._Places().number(stay, [Turn(0, 0, len(mouths) * 2_048)], numbers)
        return numbers.tolist()

    assert places(0, 0.2, 0.4, 0.6) == [0, 0, 0, 0]
    assert places(0, 0.6, 0.6, 0) == [0, 1, 1, 0]


def test_a_recast_meeting_keeps_its_speech_and_its_questions_have_true_answers(scene, monkeypatch):
    monkeypatch.setattr(recasting, "_LEAST_ROWS", 10)
    rng = np.random.default_rng(0)
    meeting = people.observe(scene, rng)["live"]
    recast = recasting.recast(meeting, recasting.VoiceBank([meeting]), rng, keeps_places=True)
    assert_close(recast.rows()[:, COLUMNS:].sum(axis=1), meeting.rows()[:, SECONDS], 1e-3)
    teacher = people.Teacher(rng, by_truth=True)
    for kind in "live", "hindsight":
        assert len(people.run(meeting, kind, None, teacher).all) == 2
    assert {answer.sum() for answer in teacher.answers} == {0, 1}


def test_a_lively_scenes_truths_lack_the_late_reverberation():
    drawn = scenes.draw(np.random.default_rng(4), Corpus([*VOICES], [], []), KINDS["lively"])
    heard, early = drawn.mixture[:, 0], drawn.truths.sum(axis=0)
    assert drawn.is_early
    assert 0.02 < np.var(heard - early) / np.var(heard) < 0.6


def test_the_masks_examples_tell_the_error_of_any_gains(scene):
    example = mask.examples(scene, "stream", np.random.default_rng(0))[0]
    assert example["features"].shape[1] == FEATURES
    lower = np.zeros((4, 4, len(example["factors"]), BANDS))
    lower[np.tril_indices(4)] = example["factors"].swapaxes(0, 1)

    def error(*gains):
        return np.sum(np.tensordot([*gains, -1], lower, 1) ** 2)

    assert error(1, 0, 0) < error(0, 0, 1)
    assert error(1, 0, 0) < 0.5 * error(0, 0, 0)
