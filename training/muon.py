"""Muon: each step is the momentum of a matrix's gradient, with its singular values brought to 1.

    M ← β M + G,    W ← (1 − η λ) W − 0.2 η √max(rows, columns) · orthogonalised(G + β M)

See Jordan and others, "Muon: an optimizer for hidden layers in neural networks", 2024. The factor
gives steps of AdamW's size. torch's own version computes in bfloat16, in which a processor without
it takes longer for the step than for the gradient.
"""

from collections.abc import Iterable

import torch
from torch import Tensor

_MOMENTUM = 0.95  # β
_QUINTIC, _ITERATIONS = (3.4445, -4.775, 2.0315), 5  # of the Newton–Schulz iteration


class Muon(torch.optim.Optimizer):
    def __init__(self, matrices: Iterable[Tensor], weight_decay: float) -> None:
        super().__init__(matrices, {"lr": 0, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self) -> None:
        (group,) = self.param_groups
        for matrix in group["params"]:
            momentum = self.state[matrix].setdefault("momentum", torch.zeros_like(matrix))
            momentum.mul_(_MOMENTUM).add_(matrix.grad)
            direction = _orthogonalised(matrix.grad + _MOMENTUM * momentum)
            matrix.mul_(1 - group["lr"] * group["weight_decay"])
            matrix.sub_(direction, alpha=0.2 * group["lr"] * max(matrix.shape) ** 0.5)


def _orthogonalised(matrix: Tensor) -> Tensor:
    if matrix.shape[0] > matrix.shape[1]:
        return _orthogonalised(matrix.T).T
    a, b, c = _QUINTIC
    matrix = matrix / (matrix.norm() + 1e-7)
    for _ in range(_ITERATIONS):
        gram = matrix @ matrix.T
        matrix = a * matrix + (b * gram + c * gram @ gram) @ matrix
    return matrix
