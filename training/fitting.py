"""The loop that fits every network: from seeded random weights, chosen by a validation set.

It writes NAME.npz into the training's folder, and goes on from NAME.checkpoint if it was stopped.
"""

import json
import subprocess
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch.optim.lr_scheduler import OneCycleLR

from rtbss.dsp.arrays import Array
from training.corpus import Random
from training.muon import Muon

SEED = 0
_CHECKS = 10  # of the validation error, in a training


class Network(torch.nn.Module):
    def weights(self) -> dict[str, torch.Tensor]:
        """As the product reads them."""
        return dict(self.state_dict())

    def answer_probe(self, **inputs: torch.Tensor) -> torch.Tensor:
        """What the product must give too, for the inputs of `training.probes`."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Task:
    name: str
    make: Callable[[], Any]  # the network, with random weights
    losses: Callable[[Any, Random, float], dict[str, torch.Tensor]]  # given the share done
    validate: Callable[[Any], float]  # an error
    probe: dict[str, Array]
    learning_rate: float
    weight_decay: float = 0.03
    muon_layers: tuple[str, ...] = ()  # whose matrices Muon trains, which is several times faster
    muon_rate: float = 0


def fit(task: Task, folder: Path, steps: int) -> None:
    torch.manual_seed(SEED)
    torch.set_flush_denormal(True)
    network = task.make()
    schedules = _schedules(task, network, steps)
    parts = [network, *(schedule.optimizer for schedule in schedules), *schedules]
    checkpoint = folder / f"{task.name}.checkpoint"
    best = _resume(checkpoint, parts, steps)
    sums: dict[str, list[float]] = defaultdict(list)
    for step in range(schedules[0].last_epoch + 1, steps + 1):
        torch.manual_seed(SEED + step)  # so that a resumed run draws the same
        losses = task.losses(network.train(), np.random.default_rng([SEED, step]), step / steps)
        network.zero_grad()
        torch.stack(list(losses.values())).sum().backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 2)
        for schedule in schedules:
            schedule.optimizer.step()
            schedule.step()
        for name, loss in losses.items():
            sums[name].append(loss.item())
        if step * _CHECKS % steps < _CHECKS:
            with torch.no_grad():
                error = task.validate(network.eval())
                if error < best:
                    best = error
                    _export(task, network, folder, {"step": step, "steps": steps, "error": error})
            means = (f"{name} {np.mean(sums.pop(name)):.4f}" for name in losses)
            print(step, *means, f"validation {error:.4f}", flush=True)
            saved = {"states": [part.state_dict() for part in parts], "best": best, "steps": steps}
            torch.save(saved, checkpoint.with_suffix(".draft"))
            checkpoint.with_suffix(".draft").replace(checkpoint)
    checkpoint.unlink()


def _schedules(task: Task, network: Network, steps: int) -> list[OneCycleLR]:
    """One for each optimiser."""
    matrices: list[torch.Tensor] = []
    rest: list[torch.Tensor] = []
    for name, weights in network.named_parameters():
        is_chosen = weights.ndim == 2 and name.split(".")[0] in task.muon_layers
        (matrices if is_chosen else rest).append(weights)
    adam = torch.optim.AdamW(rest, weight_decay=task.weight_decay, fused=True)
    schedules = [OneCycleLR(adam, task.learning_rate, steps, pct_start=0.08)]
    if matrices:
        muon = Muon(matrices, task.weight_decay)
        schedules += [OneCycleLR(muon, task.muon_rate, steps, pct_start=0.02, cycle_momentum=False)]
    return schedules


def _resume(checkpoint: Path, parts: list[Any], steps: int) -> float:
    """Gives the least validation error so far."""
    saved = torch.load(checkpoint) if checkpoint.exists() else {}
    if saved.get("steps") != steps:
        return np.inf
    for part, state in zip(parts, saved["states"], strict=True):
        part.load_state_dict(state)
    return float(saved["best"])


def _export(task: Task, network: Network, folder: Path, facts: dict[str, Any]) -> None:
    arrays: dict[str, Any] = {name: w.half().numpy() for name, w in network.weights().items()}
    inputs = {name: torch.tensor(values) for name, values in task.probe.items()}
    probe = {**task.probe, "answer": network.answer_probe(**inputs).numpy()}
    arrays |= {f"probe.{name}": values.astype(np.float32) for name, values in probe.items()}
    commit = subprocess.run(
        ["git", "describe", "--always", "--dirty"], capture_output=True, text=True
    )
    data = {path.stem: json.loads(path.read_text()) for path in sorted(folder.glob("*.json"))}
    record = {"commit": commit.stdout.strip(), "seed": SEED, **facts, "data": data}
    draft = folder / f"{task.name}.draft.npz"
    np.savez_compressed(draft, record=json.dumps(record), **arrays)
    draft.replace(folder / f"{task.name}.npz")
