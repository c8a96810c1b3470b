"""A Linux desktop's path: PortAudio, ALSA's plugin, PipeWire. Input and output are two streams."""

import json

import numpy as np
import pytest
import soundfile

from tests.live.rig import RATE, end, locate, read, wait_until

pytestmark = pytest.mark.live


def test_it_records_exactly_and_plays_through_a_second_stream(pipewire, launch, tmp_path):
    seconds = np.arange(20 * RATE)[:, None] / RATE
    noise = np.random.default_rng(0).normal(0, 1e-3, (len(seconds), 2))
    audio = (0.1 * np.sin(2 * np.pi * 1000 * seconds) + noise).astype(np.float32)
    soundfile.write(tmp_path / "room.wav", audio, RATE, "FLOAT")
    routing = f"--input mic --output spk --channels 2 --rate {RATE} --block 1024".split()
    # A steady tone is background, which would be turned down once that is noticed.
    live = launch("live", *routing, "--set", "background_db=0", "-o", tmp_path / "out")
    live.wait_for(lambda: "Separating" in live.said)
    pipewire.play(tmp_path / "room.wav", "room")
    form = ["--format=float32le", f"--rate={RATE}", "--channels=2", "--latency-msec=100"]
    listener = pipewire.spawn("parecord", "--device=out.monitor", *form, tmp_path / "heard.wav")
    live.wait_for_audio(path := tmp_path / "out/microphones.wav", 0.1)
    live.wait_for(lambda: np.count_nonzero(read(path)[:, 0]) > 2.5 * RATE)
    live.wait_for(lambda: (tmp_path / "heard.wav").stat().st_size > 16 * RATE)  # 2 s
    end(listener)
    assert live.finish(interrupt=True) == 0, live.said

    # This server waits for nobody, so a crowded machine may spoil some of the pieces.
    microphones = read(path)[-2 * RATE :]
    assert np.mean([locate(piece, audio) is not None for piece in np.split(microphones, 40)]) > 0.5
    heard = read(tmp_path / "heard.wav")[-RATE:].sum(axis=1)
    power = np.abs(np.fft.rfft(heard * np.hanning(RATE))) ** 2
    assert heard.std() > 0.02
    assert power[950:1050].sum() > 0.8 * power.sum()


def test_when_the_server_vanishes_the_files_are_closed(pipewire, launch, tmp_path):
    live = launch("live", "--input", "mic", "--output", "spk", "-o", tmp_path / "out")
    live.wait_for_audio(tmp_path / "out/microphones.wav", 0.3)
    pipewire.stop()
    wait_until(lambda: "has gone" in (tmp_path / "out/run.json").read_text(), 5)
    assert live.finish() == 1, live.said
    run = json.loads((tmp_path / "out/run.json").read_text())
    assert "has gone" in run["failure"]
    assert len(read(tmp_path / "out/source-1.wav")) == run["frames"] > 0
