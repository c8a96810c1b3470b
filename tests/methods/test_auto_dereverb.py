"""`dereverb`, through the library and the commands."""

import json
from functools import cache

import numpy as np
import pytest
import soundfile
from rtbss_recordings import VOICES
from scipy.signal import oaconvolve

import rtbss
from rtbss.runs.run_file import load_run, request_of
from tests import rooms
from tests.rooms import BOTH_WAYS, RATE, Scene, stream, whole


@cache
def lively():
    """Two take turns. The truth is each with the first 50 ms of the room."""
    wet, early = [], []
    for path, seat, spans in zip(VOICES, (40, 130), ([0, 8], [4, 12]), strict=True):
        voice = np.resize(soundfile.read(path)[0], 16 * RATE)
        voice = 0.03 * rooms.during(voice / voice.std(), *((at, at + 4) for at in spans))[:, None]
        response = rooms.response(seat, mics=3, rt60=0.7, distance=1.8)
        first = response[: abs(response[:, 0]).argmax() + RATE // 20]
        wet.append(oaconvolve(voice, response, axes=0)[: len(voice)])
        early.append(oaconvolve(voice, first, axes=0)[: len(voice)])
    return Scene(rooms.mix(*wet).mixture, np.stack(early))


@pytest.mark.parametrize(("separate", "least_db"), [(stream, 2), (whole, 3)])
def test_voices_come_out_drier(separate, least_db):
    scene = lively()
    wet, dry = (scene.gain(separate(scene.mixture, dereverb=on), 8) for on in (False, True))
    assert dry > wet + least_db


@BOTH_WAYS
def test_every_reference_is_dried(separate):
    scene = lively()
    images = separate(scene.mixture, reference="all", dereverb=True, background_db=0)[8 * RATE :]
    summed, wanted = images[:, 2] + images[:, 5], scene.images[:, 8 * RATE :, 2].sum(axis=0)
    assert rooms.si_sdr(summed, wanted) > rooms.si_sdr(scene.mixture[8 * RATE :, 2], wanted) + 2


def test_a_stream_has_the_same_delay_and_does_not_depend_on_its_blocks():
    mixture, settings = lively().mixture[: 3 * RATE], {"rate": RATE, "channels": 3, "sources": 1}
    separator = rtbss.Separator(**settings, dereverb=True)
    assert separator.latency == rtbss.Separator(**settings).latency
    at_once = separator.process(mixture)
    separator.reset()
    blocks = [separator.process(block) for block in np.array_split(mixture, 37)]
    np.testing.assert_array_equal(np.concatenate(blocks), at_once)


def test_a_recording_does_not_depend_on_the_cores():
    one, two = (whole(lively().mixture[: 5 * RATE], dereverb=True, jobs=n) for n in (1, 2))
    np.testing.assert_array_equal(one, two)


@BOTH_WAYS
@pytest.mark.parametrize("case", ["silence", "copy", "short", "44,100 Hz", "twelve microphones"])
def test_odd_input_gives_sound_of_its_length_and_level(separate, case, recwarn):
    mixture = lively().mixture[: 2 * RATE]
    audio = {
        "silence": 0 * mixture,
        "copy": mixture[:, [0, 1, 1]],
        "short": mixture[RATE : RATE + 100],
        "44,100 Hz": mixture,
        "twelve microphones": rooms.seated(50, seconds=1.5, mics=12, spacing=0.04).mixture,
    }[case]
    rate = 44_100 if "Hz" in case else RATE
    wet, dry = (separate(audio, rate=rate, dereverb=on) for on in (False, True))
    assert dry.shape == wet.shape
    assert 0.6 * wet.std() <= dry.std() <= 1.2 * wet.std()
    assert not [warning for warning in recwarn if "failed" in str(warning.message)]


@BOTH_WAYS
def test_it_says_where_it_cannot_work(separate):
    mixture = lively().mixture[:RATE]
    with pytest.raises(rtbss.InputError, match=r'"fdica" cannot take out reverberation.*"auto"'):
        separate(mixture, method="fdica", dereverb=True)
    with pytest.raises(rtbss.InputError, match="dereverb must be true or false"):
        separate(mixture, dereverb="a little")
    with pytest.warns(rtbss.RtbssWarning, match="dereverb has no effect"):
        nearest = separate(mixture, reference="nearest", dereverb=True)
    np.testing.assert_array_equal(nearest, separate(mixture, reference="nearest"))


@pytest.mark.parametrize(("command", "separate"), [("replay", stream), ("separate", whole)])
def test_a_command_gives_what_the_library_does_and_keeps_the_setting(
    command, separate, cli, tmp_path
):
    mixture, out = lively().mixture[: 3 * RATE], tmp_path / "out"
    soundfile.write(tmp_path / "in.wav", mixture, RATE, "FLOAT")
    assert cli(command, tmp_path / "in.wav", "-o", out, "--dereverb").status == 0
    written, _ = soundfile.read(out / "source-1.wav")
    np.testing.assert_allclose(written, separate(mixture, dereverb=True)[:, 0], atol=1e-5)
    run = load_run(out)
    assert request_of(run).dereverb
    del run["settings"]["dereverb"]
    (out / "run.json").write_text(json.dumps(run))
    assert not request_of(load_run(out)).dereverb
