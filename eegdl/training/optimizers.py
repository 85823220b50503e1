"""The optimisers that ship with eegdl, and the groups of parameters that any optimiser gets."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.optim import Optimizer

from eegdl.training.levenberg_marquardt import LevenbergMarquardt

OptimizerFactory = Callable[..., Optimizer]

OPTIMIZERS: dict[str, OptimizerFactory] = {
    "adamw": torch.optim.AdamW,
    "sgd": torch.optim.SGD,
    "rprop": torch.optim.Rprop,
    "lm": LevenbergMarquardt,
}
FULL_BATCH = ("rprop", "lm")
STAGE_LR = 0.02
# What a name stands for. conf/optimizer shows the same values.
DEFAULT_OPTIONS: dict[str, dict[str, Any]] = {
    "adamw": {"lr": 0.001, "weight_decay": 5.0},
    "sgd": {"lr": 0.01, "momentum": 0.9, "weight_decay": 0.01},
}


def is_least_squares(factory: object) -> bool:
    """Whether a factory makes a Levenberg–Marquardt optimiser, which needs residuals in place of a loss."""
    return (factory.func if isinstance(factory, functools.partial) else factory) is LevenbergMarquardt


def build_optimizer(
    factory: OptimizerFactory, head: Sequence[Tensor], stages: Sequence[Tensor], stage_lr: float | None
) -> Optimizer:
    """An optimiser in which, given a ``stage_lr``, the stages' parameters have that rate and no weight decay.

    Weight decay would hold a band at its start, and a step that suits the head's weights would hardly move it.
    """
    if stage_lr is None or not stages:
        return factory([*stages, *head])
    groups: list[dict[str, Any]] = [{"params": head}, {"params": stages, "lr": stage_lr, "weight_decay": 0.0}]
    return factory([group for group in groups if group["params"]])
