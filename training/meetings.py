"""What people do in a training scene: when they speak, where they sit, and how they move."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist

from rtbss.dsp.arrays import Array
from training.corpus import RATE, Random
from training.rooms import Course


class Turn(NamedTuple):
    talker: int
    start: int  # frames
    stop: int


def draw_turns(rng: Random, talkers: int, seconds: float, at_once: float) -> list[Turn]:
    """In order of their starts. By the chance `at_once`, a few people all speak throughout."""
    is_babel = 1 < talkers < 5 and rng.random() < at_once
    spans = _all_at_once(rng, talkers, seconds) if is_babel else _in_turn(rng, talkers, seconds)
    turns = [Turn(who, int(a * RATE), int(min(b, seconds) * RATE)) for who, a, b in spans]
    return sorted(
        (turn for turn in turns if turn.stop - turn.start > RATE // 5), key=lambda t: t[1]
    )


def _all_at_once(rng: Random, talkers: int, seconds: float) -> list[tuple[int, float, float]]:
    spans, latest_start = [], 6 * (rng.random() < 0.4)
    for who in range(talkers):
        now = rng.uniform(0, latest_start)
        while now < seconds:
            spans.append((who, now, now := now + rng.uniform(4, 12)))
            now += rng.exponential(0.15)
    return spans


def _in_turn(rng: Random, talkers: int, seconds: float) -> list[tuple[int, float, float]]:
    """Some say far more than others. Some introduce themselves, and some join in late."""
    keenness, usual_s = rng.lognormal(0, rng.uniform(0.2, 1), talkers), rng.uniform(1.5, 5.5)
    joins = seconds * rng.uniform(0.1, 0.8, talkers) * (rng.random(talkers) < 0.1)
    joins[:1] = 0
    gap_s, eagerness, interjecting = rng.uniform(-0.5, 0.6), rng.choice([1, 4, 100]), rng.random()
    spans: list[tuple[int, float, float]] = []
    unheard = np.ones(talkers, bool)
    now, last = max(rng.uniform(-0.7, 3), 0), -1
    while now < seconds and talkers:
        odds = keenness * np.where(unheard, eagerness, 1) * (joins <= now)
        odds[last] *= 0.1 if last >= 0 else 1
        who = int(rng.choice(talkers, p=odds / odds.sum()))
        if who == last:
            now = max(end for *_, end in spans) + rng.exponential(1)
        length = float(np.clip(rng.lognormal(np.log(usual_s), 0.7), 0.5, 25))
        spans.append((who, now, now + length))
        unheard[who], last, listener = False, who, int(rng.integers(talkers))
        if length > 2 and rng.random() < 0.7 * interjecting and listener != who:
            start = now + rng.uniform(0.7, length - 0.7)
            spans += [(listener, start, start + rng.uniform(0.3, 1.3))] * bool(
                joins[listener] < now
            )
        now += length + max(rng.normal(gap_s, 0.7), -length / 2)
    return spans


def draw_seats(rng: Random, count: int, talkers: int, is_pair: bool) -> Array:
    """(count, 3): before the microphones or all round them. The first `talkers` are spread out."""
    arc = np.pi if rng.random() < (0.85 if is_pair else 0.3) else 2 * np.pi
    gaps = np.radians(14) + rng.dirichlet(np.full(talkers + 1, rng.choice([1, 6]))) * (
        arc - np.radians(14) * talkers
    )
    angles = np.append(rng.permutation(np.cumsum(gaps)[:-1]), rng.uniform(0, arc, count - talkers))
    if is_pair and talkers > 1 and rng.random() < 0.2:  # two with the same delay
        angles[0] = rng.choice([angles[0], np.pi / 2])
        angles[1] = rng.normal(-angles[0], 0.04)
    far = (rng.uniform(0.55, 1.5) + 0.06 * max(talkers - 4, 0)) * rng.uniform(0.7, 1.4, count)
    return np.c_[far * np.cos(angles), far * np.sin(angles), rng.uniform(0, 0.5, count)]


def spread_seats(rng: Random, count: int, talkers: int, is_pair: bool) -> Array:
    """As `draw_seats`, with every talker in a direction of their own, as the manual advises."""
    while True:
        seats = draw_seats(rng, count, talkers, is_pair)
        ways = seats[:talkers, :2] / np.linalg.norm(seats[:talkers, :2], axis=1, keepdims=True)
        if pdist(ways[:, :1] if is_pair else ways).min() > 0.9 / talkers:
            return seats


def still(seat: Array, frames: int, facing: float = 0) -> Course:
    return Course(np.array([0, frames]), np.stack([seat, seat]), np.full(2, facing))


def sitting(rng: Random, seat: Array, frames: int, manners: Sequence[float]) -> Course:
    """`manners` are the chances to be still, to sway, to fidget, and to change posture."""
    manner = rng.choice(4, p=manners)
    if manner == 0:
        return still(seat, frames, rng.normal(0, 0.4))
    if manner == 3:
        return _postures(rng, seat, frames, rng.uniform(0.05, 0.2))
    is_fidgeting = manner == 2
    knots = _knots(frames, 0.75 if is_fidgeting else 1.5)
    reach = rng.uniform(0.03, 0.12) if is_fidgeting else rng.uniform(0.005, 0.03)
    places = seat + np.stack([_wander(rng, knots, reach * s, 3.5) for s in (1, 1, 0.5)], axis=1)
    facings = rng.normal(0, 0.4) + _wander(rng, knots, 0.9 if is_fidgeting else 0.2, 2.5)
    return Course(knots, places, facings)


def standing(rng: Random, spot: Array, frames: int, manners: Sequence[float]) -> Course:
    """`manners` are the chances to shift about as at a board, to pace, and to walk all over."""
    manner = rng.choice(3, p=manners)
    if manner == 0:
        return _postures(rng, spot * [1.4, 1.4, 0] + [0, 0, 0.8], frames, rng.uniform(0.3, 0.75))
    if manner == 2:
        return _walking(rng, spot, frames)
    knots = _knots(frames, 0.3)
    turned = np.exp(1j * _wander(rng, knots, rng.uniform(0.15, 0.6), rng.uniform(3, 12)))
    flat = (spot[0] + 1j * spot[1]) * turned
    places = np.c_[flat.real, flat.imag, np.full(len(knots), spot[2])]
    return Course(knots, places, _wander(rng, knots, 0.8, 2.5))


def _postures(rng: Random, seat: Array, frames: int, reach: float) -> Course:
    count, stay_s = rng.integers(3, 8), rng.uniform(1.5, 6)
    facings = rng.uniform(-1.1, 1.1, count)
    places = seat + reach * rng.uniform(-1, 1, (count, 3)) * [1, 1, 0.3]
    lengths = [
        (rng.exponential(stay_s) + 0.1, rng.uniform(0.3, 1)) for _ in range(frames // RATE * 3)
    ]
    knots = (np.cumsum([0, *np.ravel(lengths)[:-1]]) * RATE).astype(int)
    knots = np.append(knots[knots < frames], frames)
    taken = rng.integers(count, size=len(knots)).repeat(2)[: len(knots)]
    return Course(knots, places[taken], facings[taken])


def _walking(rng: Random, spot: Array, frames: int) -> Course:
    """From one point to another with a stop at each, going round the microphones."""
    times, points = [0.0], [np.array([np.hypot(*spot[:2]), np.arctan2(spot[1], spot[0]), 0.7])]
    while times[-1] < frames / RATE:
        far, angle, height = (
            rng.uniform(0.6, 2.1),
            rng.normal(points[-1][1], 1),
            rng.uniform(0.3, 0.9),
        )
        way = np.hypot(far - points[-1][0], far * (angle - points[-1][1]))
        times.append(times[-1] + way / rng.uniform(0.25, 1))
        times.append(times[-1] + rng.exponential(3))
        points += [np.array([far, angle, height])] * 2
    knots = _knots(frames, 0.15)
    radii, angles, heights = (np.interp(knots / RATE, times, row) for row in np.transpose(points))
    places = np.c_[radii * np.cos(angles), radii * np.sin(angles), heights]
    return Course(knots, places, _wander(rng, knots, 2, 3).round(1))


def _knots(frames: int, every_s: float) -> Array:
    return np.linspace(0, frames, int(frames / RATE / every_s) + 2).astype(int)


def _wander(rng: Random, knots: Array, reach: float, every_s: float) -> Array:
    times = _knots(knots[-1], every_s)
    return np.interp(knots, times, rng.uniform(-reach, reach, len(times)))
