"""The Levenberg–Marquardt optimiser, for small networks on the full batch."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor, nn

from eegdl.errors import InputError
from eegdl.nn import Decoder
from eegdl.tasks.task import Task

_MAX_DAMPING = 1e10
_MIN_DAMPING = 1e-12


class LevenbergMarquardt(torch.optim.Optimizer):
    """Minimise a sum of squared residuals ``r`` by steps ``-(JᵀJ + μI)⁻¹ Jᵀ r`` (Hagan and Menhaj 1994).

    A step is taken only if it lowers the sum. The damping μ is divided by ``factor`` after one that does, and
    multiplied by it after one that does not.
    """

    def __init__(self, params: Iterable[Tensor], damping: float = 1.0, factor: float = 10.0) -> None:
        if not (damping > 0 and factor > 1):
            raise InputError(f"Levenberg–Marquardt needs damping > 0 and factor > 1, not {damping} and {factor}.")
        super().__init__(params, {"damping": damping, "factor": factor})

    @torch.no_grad()
    def step(  # type: ignore[override]
        self, closure: Callable[[], Any] | None = None, *, residuals: Callable[[], Tensor], jacobian: Tensor
    ) -> None:
        """Take one step, given a function for the flat residuals and their ``(residuals, parameters)`` Jacobian."""
        if closure is not None:
            closure()
        (group,) = self.param_groups
        parameters = group["params"]
        sizes = [parameter.numel() for parameter in parameters]
        starts = [parameter.clone() for parameter in parameters]
        r = residuals().double()
        j = jacobian.double()
        # The same step solves either the normal equations or their dual, whichever is the smaller system.
        dual = len(j) < j.shape[1]
        gram = j @ j.T if dual else j.T @ j
        target = r if dual else j.T @ r
        eye = torch.eye(len(gram), dtype=gram.dtype, device=gram.device)
        while group["damping"] <= _MAX_DAMPING:
            cholesky, failed = torch.linalg.cholesky_ex(gram + group["damping"] * eye)
            solution = torch.cholesky_solve(target[:, None], cholesky)[:, 0]
            step = j.T @ solution if dual else solution
            for parameter, start, change in zip(parameters, starts, step.split(sizes), strict=True):
                parameter.copy_(start - change.view_as(start))
            if not failed and residuals().double().square().sum() < r.square().sum():
                group["damping"] = max(group["damping"] / group["factor"], _MIN_DAMPING)
                return
            group["damping"] *= group["factor"]
        for parameter, start in zip(parameters, starts, strict=True):
            parameter.copy_(start)


def per_item_jacobian(module: nn.Module, x: Tensor) -> Tensor:
    """How each item's outputs depend on the module's trained parameters: ``(items, outputs, parameters)``."""
    parameters = {name: value.detach() for name, value in module.named_parameters() if value.requires_grad}

    def outputs(values: dict[str, Tensor], item: Tensor) -> Tensor:
        return torch.func.functional_call(module, values, item[None])[0]

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "There is a performance drop")
        blocks = torch.func.vmap(torch.func.jacrev(outputs), in_dims=(None, 0), chunk_size=256)(parameters, x)
    return torch.cat([block.reshape(*block.shape[:2], -1) for block in blocks.values()], 2)


def squared_errors(task: Task, logits: Tensor, y: Tensor) -> Tensor:
    """The loss of each window that `least_squares_step` lowers. For classes, half the squared error of them all."""
    errors = task.least_squares_values(logits.reshape(len(y), -1)) - task.least_squares_targets(y)
    return errors.square().sum(1) / min(2, errors.shape[1])


class _FittedValues(nn.Module):
    """The values that least squares fits, from windows that have still to go through ``stages``."""

    def __init__(self, decoder: Decoder, stages: Callable[[Tensor], Tensor]) -> None:
        super().__init__()
        self.decoder = decoder
        self.stages = stages

    def forward(self, x: Tensor) -> Tensor:
        return self.decoder.task.least_squares_values(self.decoder.head(self.stages(x)))


def least_squares_step(
    optimizer: Any, decoder: Decoder, stages: Callable[[Tensor], Tensor], x: Tensor, y: Tensor, class_weights: Tensor
) -> None:
    """One step on a batch ``x`` that has still to go through ``stages``."""
    model = _FittedValues(decoder, stages)
    weights = decoder.task.window_weights(y, class_weights).sqrt()[:, None]
    wanted = decoder.task.least_squares_targets(y)
    model.eval()  # Steps are compared by their error, so dropout stays off.
    jacobian = (weights[..., None] * per_item_jacobian(model, x)).flatten(0, 1)
    optimizer.step(residuals=lambda: (weights * (model(x) - wanted)).flatten(), jacobian=jacobian)
