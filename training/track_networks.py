"""The tracker's two networks in torch. Every answer is trained by its binary cross-entropy."""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from rtbss.dsp.arrays import Array
from rtbss.methods.auto.diarization import inputs
from rtbss.methods.auto.diarization.bins import SHORT_FRAMES
from rtbss.methods.auto.diarization.track_networks import WIDTH, Posteriors
from training import probes
from training.corpus import Random
from training.fitting import Network, Task, fit
from training.scenes import is_for_validation

_CROP = 16  # periods
_NOISE, _PAIRS_NOISE = 0.03, 0.15
_TRACKS_IN_A_BATCH, _PAIRS_IN_A_BATCH = 112, 384


class TrackNetworks(Network):
    def __init__(self) -> None:
        super().__init__()
        self.frame = nn.Linear(inputs.width(inputs.OF_A_FRAME), WIDTH)
        self.match = nn.Linear(inputs.width(inputs.OF_A_FRAME_AND_A_TRACK), WIDTH)
        self.mix = nn.Linear(3 * WIDTH, WIDTH)
        self.memory = nn.LSTM(WIDTH, WIDTH, batch_first=True)
        self.answer = nn.Linear(WIDTH + WIDTH, len(Posteriors._fields))
        self.pair_1 = nn.Linear(2 * inputs.width(inputs.OF_TWO_TRACKS), WIDTH)
        self.pair_2, self.pair_3 = nn.Linear(WIDTH, WIDTH // 2), nn.Linear(WIDTH // 2, 1)

    def who_speaks(self, frames: Tensor, matches: Tensor, present: Tensor) -> Tensor:
        """Log odds, from (batch, time, inputs) and (batch, slots, time, inputs)."""
        own = torch.relu(self.match(matches) + self.frame(frames)[:, None]) * present
        slots = torch.arange(own.shape[1])[:, None, None]
        known = own * (slots > 0)
        best = known.amax(1, keepdim=True)
        is_best = (known == best).float()
        second = (known * (1 - is_best)).amax(1, keepdim=True)
        rivals = torch.lerp(best, second, is_best)
        mine, theirs, candidates = self.mix.weight.split(WIDTH, dim=1)
        mixed = own @ mine.T + rivals @ theirs.T + (own[:, :1] @ candidates.T + self.mix.bias)
        mixed = (torch.relu(mixed) * present).flatten(0, 1)
        logits = self.answer(torch.cat([mixed, self.memory(mixed)[0]], -1))
        return logits.unflatten(0, own.shape[:2])

    def same_source(self, pairs: Tensor) -> Tensor:
        both = torch.stack([pairs, pairs.roll(pairs.shape[1] // 2, 1)])
        return self.pair_3(torch.relu(self.pair_2(torch.relu(self.pair_1(both))))).mean(0)[:, 0]

    def answer_probe(self, **inputs: Tensor) -> Tensor:
        matches, comparisons = inputs["matches"].transpose(0, 1)[None], inputs["comparisons"]
        logits = self.who_speaks(inputs["frames"][None], matches, torch.ones(1))[0].transpose(0, 1)
        pairs = torch.cat([comparisons, comparisons.transpose(0, 1)], 2).flatten(0, 1)
        return torch.cat([logits.sigmoid().flatten(), self.same_source(pairs)])


class _Examples:
    def __init__(self, paths: list[Path]) -> None:
        self._scenes = [dict(np.load(path)) for path in paths]
        self._pairs, self._same, weights = (
            np.concatenate([scene[name] for scene in self._scenes if len(scene["same"])])
            for name in ("pairs", "same", "weights")
        )
        counts = np.array([len(scene["same"]) for scene in self._scenes if len(scene["same"])])
        # One scene's pairs are much alike. Those that were thinned out weigh more, for true odds.
        self._pair_sums = np.cumsum((counts**-0.5).repeat(counts) * weights)
        crops = []
        for n, scene in enumerate(self._scenes):
            scene["starts"] = np.append(np.flatnonzero(scene["slots"] == 0), len(scene["slots"]))
            counts, periods = np.diff(scene["starts"]), len(scene["starts"]) - 1
            for at in range(0, periods - _CROP, 3):
                # Newcomers are met early in a scene, and short scenes are the more varied.
                chance = (1 + 3 * np.exp(-at / 25)) / np.sqrt(periods)
                crops.append((n, at, counts[at : at + _CROP].max(), chance))
        *self._crops, self._widths = np.array(crops)[:, :3].astype(int).T
        chances = np.array(crops)[:, 3]
        self._by_width = {w: np.flatnonzero(self._widths == w) for w in np.unique(self._widths)}
        self._sums = {w: np.cumsum(chances[crops]) for w, crops in self._by_width.items()}

    def losses(self, network: TrackNetworks, rng: Random, _: float = 0) -> dict[str, Tensor]:
        frames, matches, answers, present = map(torch.from_numpy, self._batch(rng))
        # Offsets that last through a crop keep a scene from being known by its steady inputs.
        noise = _NOISE * network.training
        frames = frames + 2 * noise * torch.randn(frames[:, :1].shape)
        matches = matches + noise * torch.randn(matches[:, :, :1].shape)
        logits = network.who_speaks(frames, matches, present[..., None])
        answers = answers.float().clamp(0, 1)
        weights = present.clone()
        weights[:, 0] += answers[:, 0, :, 0]  # a newcomer is rare, and missing one costs most
        errors = cross_entropy(logits, answers, reduction="none") * weights[..., None]
        errors = errors / (present[:, 0].sum() * np.sqrt(3.5 * present.shape[1]))
        rows = np.searchsorted(self._pair_sums, rng.random(_PAIRS_IN_A_BATCH) * self._pair_sums[-1])
        pairs, same = (torch.from_numpy(x[rows]).float() for x in (self._pairs, self._same))
        pairs += _PAIRS_NOISE * network.training * torch.randn(pairs.shape)
        return {
            "shares": errors[..., :2].sum(),
            "activity": 0.5 * errors[..., 2].sum(),
            "speech": (errors[..., 3] * (0.03 + logits[..., 0].detach().sigmoid())).sum(),
            "same source": cross_entropy(network.same_source(pairs), same),
        }

    def _batch(self, rng: Random) -> list[Array]:
        """Crops with as many tracks as each other, so that little of the batch is padding."""
        chances = np.array([sums[-1] * np.sqrt(width) for width, sums in self._sums.items()])
        width = int(rng.choice(list(self._sums), p=chances / chances.sum()))
        sums, count = self._sums[width], _TRACKS_IN_A_BATCH // max(width, 2)
        crops = self._by_width[width][np.searchsorted(sums, rng.random(count) * sums[-1])]
        parts = [self._crop(self._crops[0][crop], self._crops[1][crop], width) for crop in crops]
        return [np.stack(part) for part in zip(*parts, strict=True)]

    def _crop(self, number: int, at: int, width: int) -> list[Array]:
        scene = self._scenes[number]
        starts = scene["starts"][at : at + _CROP + 1]
        rows, periods = slice(starts[0], starts[-1]), np.arange(_CROP).repeat(np.diff(starts))
        slots = np.unique(scene["slots"][rows], return_inverse=True)[1]
        ones, arrays = np.ones((len(slots), SHORT_FRAMES), np.float32), []
        for values in scene["matches"][rows], scene["answers"][rows], ones:
            dense = np.zeros((slots.max() + 1 + width, _CROP, *values.shape[1:]), values.dtype)
            dense[slots, periods] = values
            arrays.append(dense[:width].reshape(width, _CROP * SHORT_FRAMES, *values.shape[2:]))
        return [scene["frames"][at * SHORT_FRAMES : (at + _CROP) * SHORT_FRAMES], *arrays]


def train(folder: Path, steps: int) -> None:
    paths = sorted(folder.glob("tracks-*-*.npz"))
    training, held_out = (
        _Examples([p for p in paths if is_for_validation(int(p.stem.split("-")[2])) == wanted])
        for wanted in (False, True)
    )

    def validate(network: TrackNetworks) -> float:
        rng = np.random.default_rng(0)
        batches = [held_out.losses(network, rng) for _ in range(40)]
        return sum(loss.item() for batch in batches for loss in batch.values()) / len(batches)

    task = Task(
        name="tracks",
        make=TrackNetworks,
        losses=training.losses,
        validate=validate,
        probe=probes.tracks(),
        learning_rate=5e-3,
        weight_decay=0.1,
        muon_layers=("frame", "match", "mix", "memory"),  # the pairs are too few, and would overfit
        muon_rate=4e-3,
    )
    fit(task, folder, steps)
