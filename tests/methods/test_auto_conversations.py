"""`auto` where people take turns, and the room is not quiet."""

import json
import warnings
from functools import cache

import numpy as np
import pytest
import soundfile
from scipy.signal import butter, sosfilt

import rtbss
from tests.rooms import (
    BOTH_WAYS,
    RATE,
    Scene,
    decibels,
    during,
    heard,
    mix,
    seconds,
    si_sdr,
    stream,
    talker,
    whole,
)

ARRAY = {"mics": 4, "spacing": 0.05}


def in_turn(seats, *, rounds=2, turn=2.5, **room):
    """After a second of quiet, each seat speaks in turn."""
    length, step = 1 + rounds * len(seats) * turn, len(seats) * turn
    starts = [1 + n * turn + step * np.arange(rounds) for n in range(len(seats))]
    voices = (
        during(talker(n + 1, length), *zip(at, at + turn - 0.2, strict=True))
        for n, at in enumerate(starts)
    )
    return mix(*(heard(voice, seat, **room) for voice, seat in zip(voices, seats, strict=True)))


def fan(frames, **room):
    """6 dB under a talker."""
    noise = sosfilt(
        butter(1, 400, fs=RATE, output="sos"), np.random.default_rng(5).standard_normal(frames)
    )
    return heard(0.5 * noise / noise.std(), 95, distance=1.6, **room)


@cache
def with_a_fan():
    scene = in_turn([40, 140], rounds=3, **ARRAY)
    return Scene(np.float32(scene.mixture + fan(len(scene.mixture), **ARRAY)), scene.images)


@cache
def three():
    return in_turn([30, 150, 90], **ARRAY)


def assert_in_order(voices, scene, least_db):
    for voice, image in zip(voices.T, scene.images, strict=True):
        assert si_sdr(voice, image[:, 0]) > least_db


@BOTH_WAYS
def test_a_fan_takes_no_output_and_is_turned_down(separate):
    scene = with_a_fan()
    voices = separate(scene.mixture)
    assert_in_order(voices, scene, 7)
    pause = seconds(0.5, 0.9)
    assert decibels(voices[pause]).max() < decibels(scene.mixture[pause, 0]) - 10


@BOTH_WAYS
def test_the_background_can_be_kept(separate):
    mixture = with_a_fan().mixture[seconds(0, 7)]
    assert si_sdr(separate(mixture, background_db=0).sum(axis=1), mixture[:, 0]) > 30


@BOTH_WAYS
def test_a_lone_talker_beside_a_fan_has_the_first_output_alone(separate):
    scene = with_a_fan()
    voices = separate(scene.mixture - scene.images[1])
    assert si_sdr(voices[:, 0], scene.images[0, :, 0]) > 7
    assert decibels(voices[:, 1]) < decibels(voices[:, 0]) - 25


def test_separate_counts_the_talkers_and_orders_them_by_their_first_words():
    assert_in_order(whole(three().mixture, sources="auto"), three(), 15)
    assert whole(three().mixture - three().images[1:].sum(axis=0), sources="auto").shape[1] == 1


def test_an_uncounted_stream_has_six_outputs_that_are_silent_until_taken():
    voices = stream(three().mixture, sources="auto")
    assert voices.shape[1] == 6
    assert not voices[:, 3:].any()
    assert not voices[seconds(0, 6), 2].any()
    assert_in_order(voices[:, :3], three(), 4)


def test_a_newcomer_has_an_output_within_a_second():
    voices, rest_of_turn = stream(three().mixture, sources=3), seconds(7, 8.3)
    assert si_sdr(voices[rest_of_turn, 2], three().images[2, rest_of_turn, 0]) > 8


@BOTH_WAYS
def test_with_too_few_outputs_nobody_is_lost_and_a_warning_names_the_remedy(separate):
    with pytest.warns(rtbss.RtbssWarning, match="Raise sources") as caught:
        voices = separate(three().mixture)
    assert len(caught) == 1
    assert si_sdr(voices.sum(axis=1), three().mixture[:, 0]) > 12


@BOTH_WAYS
def test_one_output_keeps_the_first_talker_and_says_so(separate):
    scene = in_turn([50, 120])
    with pytest.warns(rtbss.RtbssWarning, match="only the first is kept"):
        voices = separate(scene.mixture, sources=1)
    assert si_sdr(voices[seconds(6), 0], scene.images[0, seconds(6), 0]) > 10


def test_ten_people_in_turn_are_counted():
    scene = in_turn(range(15, 166, 16), rounds=1, turn=3, mics=4, spacing=0.12)
    assert_in_order(whole(scene.mixture, sources="auto"), scene, 10)


@BOTH_WAYS
def test_a_lone_talker_who_changes_seat_is_never_lost(separate):
    dry = talker(1, 10)
    scene = mix(heard(during(dry, (0.5, 5)), 40) + heard(during(dry, (5.5, 10)), 130))
    assert si_sdr(separate(scene.mixture).sum(axis=1), scene.mixture[:, 0]) > 15


@pytest.mark.parametrize("level", [0, 1])
def test_a_recording_without_speech_comes_back_as_one_source(level):
    mixture = level * fan(8 * RATE)
    with warnings.catch_warnings(action="error"):
        voices = whole(mixture, sources="auto")
    assert voices.shape == (len(mixture), 1)
    np.testing.assert_allclose(voices[:, 0], mixture[:, 0], atol=1e-6)


@pytest.mark.parametrize("command", ["replay", "separate"])
def test_the_timeline_has_the_talkers_turns_and_never_the_background(cli, tmp_path, command):
    soundfile.write(tmp_path / "in.wav", with_a_fan().mixture[seconds(0, 11)], RATE, "FLOAT")
    outcome = cli(command, tmp_path / "in.wav", "-o", tmp_path / "out", "--sources", "auto")
    assert "Found 2 talkers" in outcome.stdout + outcome.stderr
    assert len(list((tmp_path / "out").glob("source-*"))) == 2
    found = np.zeros((2, 110), bool)
    for turn in json.loads((tmp_path / "out" / "run.json").read_text())["timeline"]:
        found[turn["source"] - 1, round(10 * turn["start"]) : round(10 * turn["end"])] = True
    truth = np.zeros_like(found)
    truth[0, 10:33] = truth[1, 35:58] = truth[0, 60:83] = truth[1, 85:108] = True
    assert not found[:, :8].any()
    assert (found != truth).sum() < 0.25 * truth.sum()
