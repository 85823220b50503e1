"""The Levenberg–Marquardt optimiser, for small networks on the full batch."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor, nn

from eegdl.errors import InputError

_MAX_DAMPING = 1e10
_MIN_DAMPING = 1e-12


class LevenbergMarquardt(torch.optim.Optimizer):
    """Minimise a sum of squared residuals ``r`` by steps ``-(JᵀJ + μI)⁻¹ Jᵀ r``.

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
        start = [parameter.clone() for parameter in parameters]
        r = residuals().double()
        # The same step solves either the normal equations or their dual, whichever is the smaller system.
        dual = len(jacobian) < jacobian.shape[1]
        j = jacobian.double()
        gram, target = (j @ j.T, r) if dual else (j.T @ j, j.T @ r)
        eye = torch.eye(len(gram), dtype=gram.dtype, device=gram.device)
        while group["damping"] <= _MAX_DAMPING:
            factor, failed = torch.linalg.cholesky_ex(gram + group["damping"] * eye)
            solution = torch.cholesky_solve(target[:, None], factor)[:, 0]
            steps = (j.T @ solution if dual else solution).split([p.numel() for p in parameters])
            for parameter, before, change in zip(parameters, start, steps, strict=True):
                parameter.copy_(before - change.view_as(before))
            if not failed and residuals().double().square().sum() < r.square().sum():
                group["damping"] = max(group["damping"] / group["factor"], _MIN_DAMPING)
                return
            group["damping"] *= group["factor"]
        for parameter, before in zip(parameters, start, strict=True):
            parameter.copy_(before)


def per_item_jacobian(module: nn.Module, x: Tensor) -> Tensor:
    """``(items, outputs, parameters)``: how each item's outputs depend on the module's trained parameters."""
    parameters = {name: value.detach() for name, value in module.named_parameters() if value.requires_grad}

    def outputs(values: dict[str, Tensor], item: Tensor) -> Tensor:
        return torch.func.functional_call(module, values, item[None])[0]

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "There is a performance drop")
        blocks = torch.func.vmap(torch.func.jacrev(outputs), in_dims=(None, 0), chunk_size=256)(parameters, x)
    return torch.cat([block.reshape(*block.shape[:2], -1) for block in blocks.values()], 2)
