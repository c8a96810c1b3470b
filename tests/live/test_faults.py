"""Recordings outlive whatever happens to the process, the disk, the device and its server."""

import json
import resource
import signal
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pytest
import soundfile
from scipy.io import wavfile

from tests.live.rig import CONNECTED, RATE, locate, read, require, wait_until

pytestmark = pytest.mark.live

FILES = ("microphones.wav", "source-1.wav", "source-2.wav")
NOISE = np.random.default_rng(0).normal(0, 0.05, (20 * RATE, 2)).astype(np.float32)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def facts(folder):
    """run.json, once every file is seen to be as long as it says."""
    run = json.loads((folder / "run.json").read_text())
    assert [soundfile.info(folder / name).frames for name in FILES] == [run["frames"]] * 3
    return run


def test_silence_brings_a_hint_and_ctrl_c_ends_cleanly(jack, launch, out):
    jack.start()
    live = launch("live", "--input", "system", "--channels", 2, "-o", out)
    live.wait_for(lambda: "may use the microphone" in live.said)
    assert live.finish(interrupt=True) == 0
    assert "Traceback" not in live.said
    assert facts(out)["complete"]
    assert facts(out)["seconds"] >= 3


def test_a_recording_outlives_the_reader_of_its_messages(jack, out):
    jack.start().plug(30 * NOISE[:RATE])  # clipping brings a warning
    command = [sys.executable, "-m", "rtbss", "live", "--input=rig", "--seconds=0.6", "-o", out]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as live:
        live.stderr.close()
    run = facts(out)
    assert (run["complete"], run["seconds"]) == (True, 0.6)
    assert any("clipping" in event["message"] for event in run["events"])


def test_after_kill_9_every_file_opens_and_lacks_under_a_second(jack, launch, out):
    require("sox")
    jack.start(block=1024, synchronous=False).plug(NOISE)
    live = launch("live", "--input", "rig", "-o", out)
    live.wait_for_audio(out / "microphones.wav", 1.2)
    live.process.kill()
    live.finish()
    spoken = len(jack.unplug())
    for name in FILES:
        frames = len(wavfile.read(out / name)[1])
        assert frames > spoken - RATE
        assert int(subprocess.check_output(["sox", "--i", "-s", out / name])) == frames
    assert np.isin(read(out / "microphones.wav")[-RATE:], NOISE).mean() > 0.5
    assert not json.loads((out / "run.json").read_text())["complete"]


def test_a_full_disk_keeps_what_was_written_and_playback_goes_on(jack, launch, out):
    jack.start().plug(NOISE)
    one_second = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (8 * RATE, 8 * RATE))
    routing = "--input=rig", "--output=rig", "--seconds=2.5"
    keeping_noise = "--set", "background_db=0"  # which is all that there is to play
    live = launch("live", *routing, *keeping_noise, "-o", out, preexec_fn=one_second)
    assert live.finish() == 1
    assert "has stopped: File too large" in live.said
    run = facts(out)
    assert 0.5 < run["seconds"] <= 1
    assert run["counters"]["unrecorded_frames"] == 2.5 * RATE - run["frames"]
    assert locate(read(out / "microphones.wav")[CONNECTED:], NOISE) is not None
    assert jack.unplug()[2 * RATE : int(2.4 * RATE)].std() > 0.005


@pytest.mark.parametrize("what", ["server", "device"])
def test_when_it_vanishes_the_files_are_closed_and_the_status_is_1(jack, launch, out, what):
    jack.start()
    if what == "device":
        jack.plug(NOISE)
    name = "rig" if what == "device" else "system"
    live = launch("live", "--input", name, "--output", name, "--channels", 2, "-o", out)
    live.wait_for_audio(out / "microphones.wav", 0.3)
    jack.unplug() if what == "device" else jack.stop()
    wait_until(lambda: "has gone" in (out / "run.json").read_text(), 5)
    assert live.finish() == 1
    assert "has gone" in live.said
    assert "has gone" in facts(out)["failure"]


def test_the_end_of_a_jack_server_that_is_not_in_use_does_no_harm(jack, pipewire, launch, out):
    jack.start()
    live = launch("live", "--input", "mic", "-o", out)
    live.wait_for_audio(out / "microphones.wav", 0.3)
    jack.stop()
    assert live.finish(interrupt=True) == 0, live.said
    assert facts(out)["complete"]


def test_reconnect_outlasts_the_server_and_stays_on_the_clock(jack, launch, out):
    jack.start().plug(NOISE)
    live = launch("live", "--input", "rig", "--reconnect", "-o", out)
    live.wait_for_audio(out / "microphones.wav", 0.3)
    left = time.monotonic()  # the device goes at once, though its server may take seconds to end
    jack.stop()
    live.wait_for(lambda: "Waiting" in live.said)
    jack.start().plug(-NOISE)
    live.wait_for(lambda: "is back" in live.said)
    away = time.monotonic() - left
    live.wait_for_audio(out / "microphones.wav", read(out / "microphones.wav").shape[0] / RATE + 1)
    assert live.finish(interrupt=True) == 0

    counters, microphones = facts(out)["counters"], read(out / "microphones.wav")
    assert counters["reconnections"] == 1
    assert counters["lost_frames"] / RATE == pytest.approx(away, abs=1)
    assert (microphones == 0).all(axis=1).sum() >= counters["lost_frames"]
    assert locate(microphones[CONNECTED : RATE // 4], NOISE) is not None
    assert locate(microphones[-RATE // 4 :], -NOISE) is not None


def test_input_lost_while_suspended_becomes_counted_silence(jack, launch, out):
    jack.start(block=1024, synchronous=False).plug(NOISE)
    live = launch("live", "--input", "rig", "-o", out, "--seconds", 3)
    live.wait_for_audio(out / "microphones.wav", 0.3)
    live.process.send_signal(signal.SIGSTOP)
    time.sleep(0.7)
    live.process.send_signal(signal.SIGCONT)
    assert live.finish() == 0, live.said

    run, microphones = facts(out), read(out / "microphones.wav")
    assert run["seconds"] == 3
    assert run["counters"]["dropouts"] >= 1
    assert 0.4 * RATE < run["counters"]["lost_frames"] <= (microphones == 0).all(axis=1).sum()
    assert sum(run["history"]["dropouts"]) == run["counters"]["dropouts"]
    # Before the gap and after it, the audio is where the device's clock had it.
    assert abs(shift(microphones, 0.1) - shift(microphones, 2.8)) < 0.2 * RATE


def shift(microphones, seconds):
    """Frames by which the recording, around that time, is ahead of the device."""
    starts = int(seconds * RATE) + np.arange(0, 8000, 1000)
    found = {start: locate(microphones[start : start + 64], NOISE) for start in starts}
    return np.median([place - start for start, place in found.items() if place is not None])
