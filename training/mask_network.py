"""The learned mask's network in torch. `rtbss/dsp/fast_path/network.py` runs it in numba.

A band's output is g₁ y + g₂ s x + g₃ x, for the filter's output y, its share s of each bin, and the
microphone x. With L the Cholesky factor of the Gram matrix of (y, s x, x, the true voice), the
band's error is ‖Lᵀ (g₁, g₂, g₃, −1)‖². The loss is the logarithm of its sum over a crop.
"""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from rtbss.dsp.arrays import Array
from rtbss.dsp.fast_path.network import (
    BANDS,
    CONTEXT,
    FEATURES,
    GAINS,
    KINDS,
    LOCAL,
    WIDTH,
)
from training import probes
from training.corpus import Random
from training.fitting import Network, Task, fit
from training.scenes import is_for_validation

_CROP, _BATCH = 64, 32  # steps of 8 ms, and crops
_GOING_ON = 0.85  # the chance that a crop follows the last one, whose memory it inherits
_GOOD_ENOUGH = 2e-3  # an error 27 dB under the voice


class MaskNetwork(Network):
    def __init__(self) -> None:
        super().__init__()
        self.first = nn.Linear(FEATURES, WIDTH)
        self.memory = nn.LSTM(WIDTH, WIDTH, batch_first=True)
        self.context = nn.Linear(2 * WIDTH, CONTEXT * BANDS)
        self.local = nn.Linear(KINDS + CONTEXT, LOCAL)
        self.last = nn.Linear(LOCAL, GAINS, bias=False)

    def forward(
        self, features: Tensor, state: tuple[Tensor, ...] | None
    ) -> tuple[Tensor, tuple[Tensor, ...]]:
        """From (batch, steps, FEATURES) to (GAINS, batch × steps × BANDS), and the LSTM's state."""
        first = torch.relu(self.first(features))
        remembered, last_state = self.memory(first, state)
        context = self.context(torch.cat([first, remembered], -1))
        own = _by_kind(features[..., : KINDS * BANDS])
        seen = torch.cat([own, context := _by_kind(context)])
        hidden = torch.relu(torch.addmm(self.local.bias[:, None], self.local.weight, seen))
        logits = torch.addmm(context[:GAINS], self.last.weight, hidden)
        return 1.3 * torch.sigmoid(logits - 1) - 0.15, tuple(part.detach() for part in last_state)

    def answer_probe(self, **inputs: Tensor) -> Tensor:
        return self(inputs["features"][None], None)[0]


def _by_kind(values: Tensor) -> Tensor:
    """(batch, steps, kinds × BANDS) as (kinds, all the rest), on which sums are fast."""
    return values.flatten(0, 1).unflatten(1, (-1, BANDS)).transpose(0, 1).flatten(1)


def _unmasked_error(factors: Array) -> float:
    f = factors.astype(np.float32).swapaxes(0, 1)
    return float(((f[0] - f[6]) ** 2 + (f[7:] ** 2).sum(axis=0)).sum(axis=1).mean())


class _Examples:
    """Batches of crops, most of which go on where the last batch's ended."""

    def __init__(self, paths: list[Path]) -> None:
        examples = (dict(np.load(path)) for path in paths)
        self._examples = [each for each in examples if len(each["features"]) > _CROP]
        self._ends = np.array([len(each["features"]) - _CROP for each in self._examples])
        errors = [_unmasked_error(each["factors"]) for each in self._examples]
        self._usual = torch.tensor(errors) + _GOOD_ENOUGH
        self.restart()

    def restart(self) -> None:
        self._picks, self._starts = np.zeros(_BATCH, int), np.full(_BATCH, self._ends[0])
        self._state: tuple[Tensor, ...] | None = None

    def losses(self, network: MaskNetwork, rng: Random, _: float = 0) -> dict[str, Tensor]:
        features, factors = self._next_batch(rng)
        (own, shared, heard), self._state = network(features.float(), self._state)
        f = _by_kind(factors.flatten(2)).float()
        lower = dict(zip([(i, j) for i in range(4) for j in range(i + 1)], f, strict=True))
        gains = own, shared, heard, torch.tensor(-1.0)
        columns = [
            torch.stack([lower[i, j] * gains[i] for i in range(j, 4)]).sum(0) for j in range(4)
        ]
        errors = torch.stack(columns).square().sum(0).view(_BATCH, _CROP, BANDS).sum(2).mean(1)
        # A recording's worst moments decide its score, so errors count nearly by their power.
        # Counted in decibels alone, they teach a gate that fails where people overlap.
        return {
            "power": 20 * torch.log10(1 + errors / self._usual[self._picks] / 2).mean(),
            "decibels": 0.4 * torch.log10(1 + errors / _GOOD_ENOUGH).mean(),
        }

    def _next_batch(self, rng: Random) -> list[Tensor]:
        picks, starts, ends = self._picks, self._starts, self._ends
        starts += _CROP
        for row in np.flatnonzero((starts > ends[picks]) | (rng.random(_BATCH) > _GOING_ON)):
            picks[row] = rng.choice(len(ends), p=ends / ends.sum())
            starts[row] = max(rng.integers(-5 * _CROP, ends[picks[row]]), 0)
        crops = [
            (self._examples[n], slice(at, at + _CROP)) for n, at in zip(picks, starts, strict=True)
        ]
        return [
            torch.from_numpy(np.stack([example[name][span] for example, span in crops]))
            for name in ("features", "factors")
        ]


def train(folder: Path, kind: str, steps: int) -> None:
    paths = sorted(folder.glob(f"{kind}-*.npz"))
    training, held_out = (
        _Examples([p for p in paths if is_for_validation(int(p.stem.split("-")[2])) == wanted])
        for wanted in (False, True)
    )

    def validate(network: MaskNetwork) -> float:
        rng = np.random.default_rng(0)
        held_out.restart()
        batches = [held_out.losses(network, rng) for _ in range(200)]
        return sum(loss.item() for batch in batches for loss in batch.values()) / len(batches)

    task = Task(
        name=f"mask-{kind}",
        make=MaskNetwork,
        losses=training.losses,
        validate=validate,
        probe=probes.mask(),
        learning_rate=8e-3,
        weight_decay=0.1,
        muon_layers=("first", "memory", "context"),
        muon_rate=2.5e-3,
    )
    fit(task, folder, steps)
