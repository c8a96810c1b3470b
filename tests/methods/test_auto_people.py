"""`auto` knows people and not places, and a noise is nobody."""

import json
from functools import cache

import numpy as np
import pytest
import soundfile
from rtbss_recordings import VOICES
from scipy.signal import resample_poly

import rtbss
from rtbss.methods.auto.diarization import single_channel
from tests.rooms import BOTH_WAYS, RATE, Scene, heard, mix, si_sdr, stream, whole

ARRAY = {"mics": 4, "spacing": 0.05}
TURN_S = 3.5


@cache
def voice(person):
    """The demo's two voices, and each at another speed."""
    dry = resample_poly(soundfile.read(VOICES[person % 2])[0], 20, [20, 20, 23, 17][person])
    return dry / dry.std()


def meeting(*turns, voices=range(4)):
    """Each turn is a person and a seat, or the seats along a walk."""
    step, length = int((TURN_S + 0.3) * RATE), int(TURN_S * RATE)
    images = np.zeros((1 + max(person for person, _ in turns), (len(turns) + 1) * step, 4))
    for n, (person, seats) in enumerate(turns):
        words = np.roll(voice(voices[person]), -n * length * 7 // 5)[:length]
        place = np.linspace(0, np.size(seats) - 1, length)
        for k, seat in enumerate(np.atleast_1d(seats).tolist()):
            dry = np.pad(words * np.clip(1 - abs(place - k), 0, 1), (0, RATE // 4))
            images[person, n * step + RATE // 2 :][: len(dry)] += heard(dry, seat, **ARRAY)
    return mix(*images)


def in_use(voices):
    return voices[:, voices.any(axis=0)]


def scores(voices, scene, start_s=0):
    span = slice(int(start_s * RATE), None)
    pairs = zip(in_use(voices).T, scene.images, strict=True)
    return [si_sdr(output[span], image[span, 0]) for output, image in pairs]


@cache
def swapped():
    return meeting(*[(0, 40), (1, 140)] * 3, *[(0, 140), (1, 40)] * 3)


def test_two_who_change_chairs_keep_their_outputs():
    assert min(scores(whole(swapped().mixture, sources="auto"), swapped())) > 15


def test_a_stream_follows_them_within_two_turns_each():
    voices = stream(swapped().mixture, sources="auto")
    assert min(scores(voices, swapped(), 10 * (TURN_S + 0.3))) > 12


def test_the_words_that_went_astray_meanwhile_are_put_right_in_the_timeline(cli, tmp_path):
    soundfile.write(tmp_path / "in.wav", swapped().mixture, RATE, "FLOAT")
    cli("replay", tmp_path / "in.wav", "-o", tmp_path / "out", "--sources", "auto")
    turns = json.loads((tmp_path / "out" / "run.json").read_text())["timeline"]
    after = [turn for turn in turns if turn["end"] > 6 * (TURN_S + 0.3) + 0.7]
    lengths = np.array([turn["end"] - turn["start"] for turn in after])
    due = [1 + int(((t["start"] + t["end"]) / 2 - 0.35) // (TURN_S + 0.3)) % 2 for t in after]
    assert lengths[np.array(due) != [turn["source"] for turn in after]].sum() < 0.5
    assert lengths.sum() > 4.5 * TURN_S


@BOTH_WAYS
def test_everyone_is_found_again_within_three_turns_after_the_array_has_turned(separate):
    scene = meeting(*[(0, 30), (1, 110)] * 3, *[(0, 70), (1, 150)] * 4)
    settled = round(12 * (TURN_S + 0.3) * RATE)
    voices = in_use(separate(scene.mixture, sources="auto")[settled:])
    assert min(scores(voices, Scene(scene.mixture, scene.images[:, settled:]))) > 12


@BOTH_WAYS
def test_someone_who_walks_about_is_one_talker(separate):
    there, back = range(30, 91, 5), range(90, 151, 5)
    scene = meeting((0, 30), (0, there), (0, 90), (0, back), (0, 150), (0, back[::-1]))
    (score,) = scores(separate(scene.mixture, sources="auto"), scene)
    assert score > 12


def test_two_on_one_loudspeaker_are_parted_by_their_voices():
    scene = meeting(*[(0, 60), (1, 60), (2, 140)] * 4)
    assert scene.gain(whole(scene.mixture, sources=3)) > 13


def test_given_a_minute_they_are_parted_without_the_count():
    scene = meeting(*[(0, 60), (1, 60), (2, 140), (1, 60), (0, 60)] * 4)
    assert min(scores(whole(scene.mixture, sources="auto"), scene)) > 10


@BOTH_WAYS
def test_two_with_the_same_voice_who_sit_apart_stay_two(separate):
    scene = meeting(*[(0, 40), (1, 140)] * 4, voices=[0, 0])
    assert min(scores(separate(scene.mixture, sources="auto"), scene, 4 * (TURN_S + 0.3))) > 12


def clicks(frames):
    rng, sound = np.random.default_rng(1), np.zeros(frames + 800)
    for start in rng.integers(frames, size=5 * frames // RATE):
        sound[start : start + 800] += rng.standard_normal(800) * np.exp(-np.arange(800) / 90)
    return 0.5 * sound[:frames] / sound.std()


def tune(frames):
    rng, seconds = np.random.default_rng(2), np.arange(RATE * 3 // 8) / RATE
    pitches = 196 * 2 ** (rng.choice([0, 2, 4, 7, 9, 12], frames // len(seconds) + 1) / 12)
    partials = np.arange(1, 9)[:, None, None]
    notes = (np.sin(2 * np.pi * partials * np.outer(pitches, seconds)) / partials).sum(axis=0)
    sound = (notes * np.exp(-5 * seconds)).ravel()[:frames]
    return 0.5 * sound / sound.std()


@pytest.mark.parametrize("noise", [clicks, tune])
@pytest.mark.parametrize("command", ["replay", "separate"])
@pytest.mark.parametrize("talkers", [0, 1])
def test_a_noise_is_nobody_and_has_no_turn(cli, tmp_path, noise, command, talkers):
    speech = np.pad(meeting((0, 40), (0, 40)).mixture, ((0, 3 * RATE), (0, 0)))
    mixture = mix(talkers * speech + heard(noise(len(speech)), 130, **ARRAY)).mixture
    soundfile.write(tmp_path / "in.wav", mixture, RATE, "FLOAT")
    outcome = cli(command, tmp_path / "in.wav", "-o", tmp_path / "out", "--sources", "auto")
    assert ["Found no talkers", "Found 1 talker:"][talkers] in outcome.stdout + outcome.stderr
    turns = json.loads((tmp_path / "out" / "run.json").read_text())["timeline"]
    assert all(turn["end"] < 2 * TURN_S + 1.5 for turn in turns)


@BOTH_WAYS
def test_the_warning_about_too_many_talkers_names_the_limit(separate):
    scene = meeting(*[(0, 30), (1, 150), (2, 90)] * 2)
    with pytest.warns(rtbss.RtbssWarning, match="More than 2 people.*max.sources"):
        assert separate(scene.mixture, sources="auto", max_sources=2).shape[1] == 2


def test_one_channel_is_told_apart_by_its_voices():
    order = [0, 1, 0, 1, 1, 0, 1, 0]
    mixture = meeting(*((person, 90) for person in order)).mixture[:, :1]
    turns, _ = single_channel.who_spoke(mixture, RATE)
    middles = 0.5 + TURN_S / 2 + (TURN_S + 0.3) * np.arange(len(order))
    nearest = [min(turns, key=lambda t: max(t[1] - at, at - t[2])) for at in middles]
    assert [turn[0] for turn in nearest] == order
    assert {turn[0] for turn in single_channel.who_spoke(mixture, RATE, expected=1)[0]} == {0}


@pytest.mark.parametrize("frames", [0, 100, 3 * RATE])
def test_one_channel_without_speech_has_no_turns(frames):
    for sound in np.zeros(frames), clicks(frames + RATE)[:frames]:
        assert single_channel.who_spoke(np.float32(sound[:, None]), RATE) == ([], False)
