"""What users get from `auto`, in simulated rooms with echoes."""

from functools import cache, partial
from importlib.resources import files

import numpy as np
import pytest
import soundfile
from scipy.signal import butter, sosfilt

import rtbss
from tests.rooms import (
    RATE,
    Scene,
    decibels,
    during,
    heard,
    mix,
    seated,
    seconds,
    si_sdr,
    stream,
    talker,
)


@cache
def pair(length=16):
    scene = seated(50, 120, seconds=length)
    return scene, stream(scene.mixture)


def test_two_talkers_come_apart():
    scene, voices = pair()
    assert scene.gain(voices, 5) > 12


def test_audio_passes_from_the_first_sample():
    scene, voices = pair()
    start = seconds(0, 0.2)
    np.testing.assert_allclose(voices[start].sum(axis=1), scene.mixture[start, 0], atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_separation_is_useful_within_two_seconds(seed):
    scene = seated(60, 125, seconds=3, seed=seed)
    assert scene.gain(stream(scene.mixture), 2) > 5


@pytest.mark.parametrize("mics", [2, 4])
def test_one_talker_alone_comes_out_whole_on_one_output(mics):
    scene = mix(heard(talker(3, 12), 70, mics=mics))
    for voices in stream(scene.mixture), rtbss.separate(scene.mixture, rate=RATE):
        later = seconds(2)
        assert si_sdr(voices[later, 0], scene.images[0, later, 0]) > 30
        assert decibels(voices[later, 1]) < decibels(voices[later, 0]) - 30


def test_a_newcomer_takes_the_free_output_and_is_never_louder_than_at_the_microphone():
    first, second = during(talker(1, 10), (0, 4)), during(talker(2, 10), (4.5, 10))
    scene = mix(heard(first, 50), heard(second, 120))
    voices = stream(scene.mixture)
    assert si_sdr(voices[seconds(1, 4), 0], scene.images[0, seconds(1, 4), 0]) > 30
    assert si_sdr(voices[seconds(6.5), 1], scene.images[1, seconds(6.5), 0]) > 12
    for start in np.arange(4.5, 10, 0.25):
        span = seconds(start, start + 0.25)
        assert decibels(voices[span]).max() < decibels(scene.mixture[span, 0]) + 1


def test_a_talker_keeps_their_output_through_two_minutes_of_the_other():
    returning = during(talker(1, 130), (0, 6), (126, 130))
    scene = mix(heard(returning, 50), heard(talker(2, 130), 120))
    voices = stream(scene.mixture)
    own = np.argmax(np.abs(voices[seconds(3, 6)].T @ scene.images[0, seconds(3, 6), 0]))
    pause, back = seconds(100, 126), seconds(126, 127)
    assert decibels(voices[pause, own]) < decibels(voices[pause, 1 - own]) - 18
    assert si_sdr(voices[back, own], scene.images[0, back, 0]) > 8


def test_it_follows_a_walking_talker():
    dry, path = talker(1, 20), range(30, 81, 5)
    place = np.interp(np.arange(len(dry)) / RATE, [4, 18], [0, len(path) - 1])
    walker = sum(heard(dry * np.clip(1 - abs(place - i), 0, 1), a) for i, a in enumerate(path))
    scene = mix(walker, heard(talker(2, 20), 135))
    assert scene.gain(stream(scene.mixture), 4) > 7


def test_it_recovers_from_a_change_of_seat_without_a_swap():
    dry = talker(1, 18)
    mover = heard(during(dry, (0, 9)), 30) + heard(during(dry, (9.5, 18)), 85)
    scene = mix(mover, heard(talker(2, 18), 135))
    voices = stream(scene.mixture)
    assert scene.gain(voices, 13) > 10
    assert scene.gain(voices, 3) > 8


@pytest.mark.parametrize("spacing", [0.01, 1.0])
def test_any_spacing_works(spacing):
    scene = seated(50, 120, spacing=spacing)
    assert scene.gain(stream(scene.mixture), 5) > 8


def test_extra_microphones_help_even_in_diffuse_noise():
    room = {"mics": 16, "spacing": 0.03, "rt60": 0.4}
    clean = seated(50, 120, seconds=12, **room)
    hiss = np.random.default_rng(1).standard_normal((4, 12 * RATE))
    noise = sum(
        heard(h, a, distance=1.7, **room) for h, a in zip(hiss, range(10, 360, 90), strict=True)
    )
    noisy = (clean.mixture + 0.1 * noise).astype(np.float32)
    scene = Scene(noisy, clean.images)
    two, four, sixteen = (scene.gain(stream(noisy[:, ::step]), 6) for step in (8, 4, 1))
    assert 5 < two < four - 1
    assert four < sixteen


def test_more_talkers_than_microphones():
    scene = seated(30, 90, 150, seconds=12)
    assert scene.gain(stream(scene.mixture, sources=3), 5) > 3


def test_a_channel_that_is_a_sum_of_others_does_no_harm():
    """Arrays often send a beam of their own beside the raw microphones."""
    scene = seated(50, 120, seconds=16, mics=3)
    with_beam = np.column_stack([scene.mixture, scene.mixture.mean(axis=1)])
    for separate in (stream, partial(rtbss.separate, rate=RATE)):
        assert scene.gain(separate(with_beam), 5) > scene.gain(separate(scene.mixture), 5) - 1


def test_spare_outputs_stay_quiet():
    scene, _ = pair()
    voices = stream(scene.mixture, sources=4)
    assert scene.gain(voices[:, :2], 5) > 12
    assert decibels(voices[seconds(5), 2:]).max() < decibels(scene.mixture[:, 0]) - 30


@cache
def in_line():
    scene = seated(60, -60, seconds=16)
    return scene, stream(scene.mixture)


def test_talkers_with_the_same_delay_are_told_apart_by_their_echoes():
    scene, _ = in_line()
    assert scene.gain(rtbss.separate(scene.mixture, rate=RATE)) > 5


@pytest.mark.xfail(reason="a stream takes them for one talker, unless one speaks alone at times")
def test_a_stream_tells_them_apart_too():
    scene, voices = in_line()
    assert scene.gain(voices, 10) > 0


def test_a_stream_that_takes_them_for_one_passes_both_unharmed():
    scene, voices = in_line()
    assert si_sdr(voices[seconds(2)].sum(axis=1), scene.mixture[seconds(2), 0]) > 20


def test_filter_changes_make_no_clicks():
    """The voices have nothing above 3 kHz, and a click would."""
    low = butter(12, 3000, fs=RATE, output="sos")
    high = butter(12, 6000, "highpass", fs=RATE, output="sos")
    mixture = sosfilt(low, pair()[0].mixture, axis=0)
    voices = stream(mixture)
    assert np.abs(sosfilt(high, voices, axis=0)).max() < 0.01 * np.abs(voices).max()


def test_levels_are_natural_and_steady():
    scene, voices = pair()
    own = np.argmax(np.abs(scene.images[:, :, 0] @ voices), axis=1)
    for start in range(4, 16):
        span = seconds(start, start + 1)
        assert (
            np.abs(decibels(voices[span, own]) - decibels(scene.images[:, span, 0].T)).max() < 1.5
        )


def test_more_delay_buys_more_quality():
    scene = seated(50, 120, rt60=0.4)
    gains = [scene.gain(stream(scene.mixture, latency_ms=ms), 5) for ms in (2, 8, 32, 128)]
    assert gains == sorted(gains)


@cache
def spoken_pair():
    folder = files("rtbss_recordings")
    voices = [soundfile.read(folder / f"voice-{n}.flac", 16 * RATE)[0] for n in (1, 2)]
    scene = mix(*(heard(v / v.std(), seat) for v, seat in zip(voices, (50, 120), strict=True)))
    return scene, stream(scene.mixture)


MISJUDGED = pytest.mark.xfail(reason="the activity network misses some overlaps of this babble")


@pytest.mark.parametrize("talkers", [spoken_pair, pytest.param(pair, marks=MISJUDGED)])
def test_separate_beats_the_stream(talkers):
    scene, voices = talkers()
    assert scene.gain(rtbss.separate(scene.mixture, rate=RATE)) > scene.gain(voices, 5) + 1


def test_separate_keeps_the_first_words_of_a_recording_that_begins_in_speech():
    scene, _ = pair()
    voices, start = rtbss.separate(scene.mixture, rate=RATE), seconds(0, 0.5)
    assert Scene(scene.mixture[start], scene.images[:, start]).gain(voices[start]) > 12


def test_separate_keeps_one_order_through_a_long_conversation():
    first = during(talker(1, 90), (0, 10), (70, 90))
    second = during(talker(2, 90), (8, 40), (80, 90))
    scene = mix(heard(first, 50), heard(second, 120))
    voices = rtbss.separate(scene.mixture, rate=RATE)
    for span in seconds(0, 40), seconds(70):
        assert min(si_sdr(voices[span, n], scene.images[n, span, 0]) for n in (0, 1)) > 10


def spoiled(span, spoil):
    def fault(mixture):
        mixture[seconds(*span)] = spoil(mixture[seconds(*span)])
        return mixture

    return fault


def rumbling(mixture):
    noise = np.random.default_rng(2).standard_normal(mixture.shape)
    rumble = sosfilt(butter(4, 25, fs=RATE, output="sos"), noise, axis=0)
    return mixture + 0.1 + 0.03 * rumble / rumble.std()


def with_silence(at):
    return lambda mixture: np.insert(mixture, [at * RATE] * 60 * RATE, 0, axis=0)


FAULTS = {
    "silence first": with_silence(0),
    "silence in the middle": with_silence(4),
    "NaN": spoiled((4, 4.1), lambda x: np.nan),
    "infinity": spoiled((4, 4.1), lambda x: [np.inf, 0]),
    "clipping": spoiled((2, 4), lambda x: np.clip(100 * x, -1, 1)),
    "a bang": spoiled((4, 4.05), lambda x: np.random.default_rng(3).uniform(-1, 1, x.shape)),
    "60 dB quieter": lambda x: x / 1000,
    "turned down 60 dB": spoiled((4,), lambda x: x / 1000),
    "DC and rumble": rumbling,
    "unequal gains": lambda x: x * [1, 0.1],
    "a faint reference": lambda x: x * [0.1, 1],
    "reversed polarity": lambda x: x * [1, -1],
}


@pytest.mark.parametrize("fault", FAULTS)
def test_ten_seconds_after_a_fault_it_has_recovered(fault):
    scene, clean = pair(20)
    voices = stream(FAULTS[fault](scene.mixture.copy()))
    assert np.isfinite(voices).all()
    assert scene.gain(voices[-len(clean) :], 14) > scene.gain(clean, 14) - 1.5


@pytest.mark.parametrize("channel", [1, 3])
def test_two_seconds_after_a_channel_turns_to_noise_the_rest_serve_as_well_as_ever(channel):
    scene = seated(50, 120, seconds=12, mics=4, spacing=0.06)
    broken = scene.mixture.copy()
    broken[seconds(7), channel] = 0.01 * np.random.default_rng(0).standard_normal(5 * RATE)
    with pytest.warns(rtbss.RtbssWarning, match=f"Channel {channel + 1}"):
        voices = stream(broken)
    assert scene.gain(voices, 9) > scene.gain(stream(np.delete(broken, channel, 1)), 9) - 3
