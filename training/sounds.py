"""Dry sounds: recorded speech and noises, and made-up voices, music, clatter and steady noise."""

from functools import cache
from pathlib import Path

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.signal import butter, lfilter, oaconvolve, resample_poly, sosfilt

from rtbss.dsp.arrays import Array
from training.corpus import RATE, Random, read


@cache
def utterance(path: Path, longest_pause_s: float) -> Array:
    """At unit level, with longer pauses cut down."""
    voice = sosfilt(butter(2, 70, "high", fs=RATE, output="sos"), read(path)[:, 0])
    power = uniform_filter1d(voice**2, RATE // 50)
    voice = voice[maximum_filter1d(power > 0.008 * power.mean(), int(longest_pause_s * RATE))]
    return (voice / voice.std()).astype(np.float32)


def at_speed(sound: Array, speed: float) -> Array:
    """Faster is also higher, so speech at another speed is another person's."""
    return resample_poly(sound, 100, round(100 * speed)).astype(np.float32)


def nonspeech(rng: Random, noises: list[Path], frames: int) -> Array:
    """Something that comes and goes and is nobody, at unit level while it sounds."""
    kind = rng.choice(["recorded", "music", "clatter"], p=[0.55, 0.3, 0.15])
    if kind == "music":
        sound = np.resize(music(rng, min(frames, 20 * RATE)), frames)
    elif kind == "recorded" and noises:
        sound = recorded(rng, noises, frames)
    else:
        sound = clatter(rng, frames, 0.3 * 30 ** rng.random())
    power = sound[: frames // 512 * 512].reshape(-1, 512).var(axis=1)
    return sound / np.sqrt(power[power >= 0.1 * power.mean()].mean() + 1e-20)


def recorded(rng: Random, noises: list[Path], frames: int) -> Array:
    """A few real sounds, again and again, at other speeds and with gaps."""
    sound, now = np.zeros(frames, np.float32), int(rng.uniform(0, 0.1 * frames))
    chosen, gap_s = rng.integers(len(noises), size=rng.integers(1, 5)), 0.1 * 50 ** rng.random()
    while now < frames:
        clip = at_speed(read(noises[rng.choice(chosen)])[:, 0], 2 ** rng.uniform(-0.7, 0.5))
        clip = (clip / (clip.std() + 1e-9) * rng.lognormal(0, 0.4))[: frames - now]
        sound[now : now + len(clip)] = clip
        now += len(clip) + int(rng.exponential(gap_s) * RATE)
    return sound + 1e-6 * rng.standard_normal(frames, np.float32)


def coloured(rng: Random, sound: Array, spread_db: float) -> Array:
    """`sound` with a random, smooth frequency response."""
    hz = np.fft.rfftfreq(256, 1 / RATE)
    curve = np.interp(np.log(hz + 100), np.linspace(4.6, 9, 7), rng.normal(0, spread_db, 7))
    taps = np.roll(np.fft.irfft(10 ** (curve / 20)), 32)[:64]
    return oaconvolve(sound, taps.astype(sound.dtype), "same")


def _ringing(sound: Array, hz: float, width_hz: float) -> Array:
    pole = np.exp((-np.pi * width_hz + 2j * np.pi * hz) / RATE)
    rung = lfilter([1], [1, -2 * pole.real, abs(pole) ** 2], sound)
    return rung / rung.std()


def babble(rng: Random, frames: int, pitch: float) -> Array:
    """A synthesiser's voice, which is a talker too, at unit level."""
    syllables: list[Array] = []
    while sum(map(len, syllables)) < frames:
        length = int(rng.uniform(0.07, 0.32) * RATE)
        sound, formants = rng.standard_normal(length), rng.uniform(2_300, 7_200, 2)
        if voiced := rng.random() < 0.8:
            glide = pitch * np.linspace(rng.uniform(0.75, 1.3), rng.uniform(0.75, 1.3), length)
            sound = 0.02 * sound + np.diff(np.cumsum(glide) // RATE, prepend=0) - pitch / RATE
            formants = rng.uniform([280, 850, 2_200], [850, 2_300, 3_500])
        said = sum(_ringing(sound, hz, 90 + hz / 10) / n for n, hz in enumerate(formants, 1))
        said = said * np.hanning(length) ** 0.7 * rng.lognormal(0 if voiced else -1.2, 0.4)
        syllables.append(np.pad(said, (0, int(rng.exponential(0.08) * RATE))))
    voice = np.concatenate(syllables)
    return (voice / voice.std()).astype(np.float32)


def music(rng: Random, frames: int) -> Array:
    """Up to four instruments in one key, perhaps with a beat, and perhaps distorted."""
    beat, key = rng.uniform(0.12, 0.5), rng.uniform(41, 82)
    parts = (_instrument(rng, frames, beat, key) for _ in range(rng.integers(1, 5)))
    played = sum(part * rng.lognormal(0, 0.5) for part in parts)
    if rng.random() < 0.5:
        bar = clatter(rng, int(8 * beat * RATE), 1 / beat)
        played = played + np.resize(bar, frames) * rng.uniform(0.2, 1)
    played = np.asarray(played) / np.std(played)
    drive = rng.choice([0.01, 0.01, 0.5, 2])
    return coloured(rng, np.tanh(drive * played).astype(np.float32), 5)


def melody(rng: Random, frames: int) -> Array:
    """One plain instrument in the range of a voice, at unit level. It is easily taken for one."""
    times = np.arange(int(rng.uniform(0.15, 0.7) * RATE)) / RATE
    partials = np.arange(1, rng.integers(4, 20))[:, None]
    sizes = rng.lognormal(0, 0.5 * rng.random(), partials.shape) / partials ** rng.uniform(0.5, 1.8)
    envelope = np.minimum(times / rng.choice([1e-3, 0.01, 0.05]), 1) * np.exp(
        -8 * rng.random() * times
    )
    notes = []
    for hz in rng.uniform(90, 300) * 2 ** (rng.choice(14, 7, replace=False) / 12):
        waves = np.sin(2 * np.pi * hz * partials * times) * (hz * partials < RATE / 2)
        notes.append((sizes * waves).sum(axis=0) * envelope)
    count = frames // len(times) + 1
    is_played = rng.random(count) < rng.uniform(0.7, 1.1)
    played = (np.array(notes)[rng.integers(len(notes), size=count)] * is_played[:, None]).ravel()
    return (played[:frames] / played.std()).astype(np.float32)


def _instrument(rng: Random, frames: int, beat: float, key: float) -> Array:
    """Notes or chords: struck or held, plain or with vibrato, and with a body's resonances."""
    step_s = beat * rng.choice([1, 1, 2, 4])
    is_held, tilt = rng.random() < 0.5, rng.uniform(0.5, 2.2)
    length_s = step_s * rng.uniform(0.7, 1.3) if is_held else rng.uniform(0.3, 2)
    seconds = np.arange(int(length_s * RATE), dtype=np.float32) / RATE
    vibrato = rng.choice([0, 0.004, 0.015]) * is_held * np.sin(rng.uniform(28, 44) * seconds) / 36
    envelope = np.minimum(seconds / rng.choice([0.003, 0.003, 0.02, 0.1]), 1)
    envelope *= np.minimum((length_s - seconds) / 0.05, 1)
    ring_s = np.float32(30 if is_held else length_s / 2.5)
    body = rng.normal(0, rng.uniform(0.2, 1), 12)
    scale = (np.array([0, 2, 4, 5, 7, 9, 11]) + 12 * np.arange(2)[:, None]).ravel()
    notes = []
    for hz in key * 2 ** (rng.integers(4) + rng.choice(scale, 7, replace=False) / 12):
        partials = np.arange(1, min(7_500 // hz, 24) + 1, dtype=np.float32)[:, None]
        sizes = np.exp(np.interp(np.log(hz * partials), np.linspace(4.5, 9, 12), body))
        waves = np.sin(partials * (2 * np.pi * hz * (seconds + vibrato)).astype(np.float32))
        waves *= np.exp(-seconds * np.sqrt(partials) / ring_s)
        notes.append((sizes / partials**tilt)[:, 0].astype(np.float32) @ waves * envelope)
    played, most = np.zeros(frames + len(seconds), np.float32), rng.choice([1, 1, 3])
    for start in np.arange(0, frames, int(step_s * RATE)):
        for note in rng.choice(len(notes), rng.integers(1, most + 1) * (rng.random() < 0.85)):
            played[start : start + len(seconds)] += notes[note] * rng.lognormal(0, 0.3)
    return played[:frames] / (played.std() + 1e-9)


def clatter(rng: Random, frames: int, each_second: float) -> Array:
    """Knocks, keys and dishes."""
    heard = np.zeros(frames + RATE)
    for start in rng.integers(frames, size=max(int(each_second * frames / RATE), 1)):
        decay = rng.lognormal(np.log(0.015), 0.9)
        length = min(int(6 * decay * RATE) + 64, RATE)
        knock = rng.standard_normal(length) * np.exp(-np.arange(length) / RATE / decay)
        for _ in range(rng.integers(1, 4)):
            knock += _ringing(knock, np.exp(rng.uniform(5, 8.8)), np.exp(rng.uniform(3, 7)))
        heard[start : start + length] += knock / knock.std() * rng.lognormal(0, 0.8)
    return heard[:frames] / heard.std()


def steady(rng: Random, frames: int, corner_hz: float) -> Array:
    """Ventilation, a fan or a projector: it falls above `corner_hz`, and may hum."""
    noise = sosfilt(butter(1, corner_hz, fs=RATE, output="sos"), rng.standard_normal(frames))
    if rng.random() < 0.15:
        phase = 2 * np.pi * rng.uniform(50, 300) * np.arange(frames) / RATE
        noise += noise.std() * sum(np.sin(n * phase) * rng.random() / n for n in range(1, 5))
    return noise
