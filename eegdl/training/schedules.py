"""Learning-rate schedules, and how Lightning is told to step them."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from torch.optim import Optimizer, lr_scheduler

from eegdl.errors import InputError, check_choice, check_keys


def cosine(optimizer: Optimizer, total_steps: int, floor: float = 0.0) -> lr_scheduler.LRScheduler:
    """Half a cosine, from each group's learning rate down to ``floor`` (Loshchilov and Hutter 2017)."""
    return lr_scheduler.CosineAnnealingLR(optimizer, total_steps, eta_min=floor)


def onecycle(optimizer: Optimizer, total_steps: int, warmup: float = 0.3) -> lr_scheduler.LRScheduler:
    """Up to each group's learning rate over the share ``warmup`` of the steps, then down (Smith and Topin 2019)."""
    peaks = [group["lr"] for group in optimizer.param_groups]
    has_momentum = "momentum" in optimizer.defaults or "betas" in optimizer.defaults
    if warmup * total_steps == 1:  # torch divides by the length of the rise, which is then 0.
        warmup += 1e-9
    return lr_scheduler.OneCycleLR(optimizer, peaks, total_steps, pct_start=warmup, cycle_momentum=has_momentum)


def plateau(optimizer: Optimizer, factor: float = 0.3, patience: int = 3) -> lr_scheduler.LRScheduler:
    """Multiply the learning rate by ``factor`` once the loss has not fallen for more than ``patience`` epochs."""
    return lr_scheduler.ReduceLROnPlateau(optimizer, factor=factor, patience=patience)


SCHEDULES: dict[str, Callable[..., Any]] = {"cosine": cosine, "onecycle": onecycle, "plateau": plateau}


@dataclass(frozen=True)
class Schedule:
    """How to make a scheduler for an optimiser.

    Attributes:
        kind: The name of a shipped schedule, or a function of the optimiser. That returns a scheduler, or Lightning's
            dict with one. If it has an argument ``total_steps``, it is given the number of steps in the fit.
        options: Its other arguments.
        interval: ``step`` or ``epoch``. By default ``step`` if it takes ``total_steps``.
    """

    kind: str | Callable[..., Any]
    options: Mapping[str, Any] = field(default_factory=dict)
    interval: str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.kind, str):
            check_choice("scheduler", self.kind, [*SCHEDULES, "none"])
            check_keys(f"scheduler={self.kind}", self.options, self._parameters()[1:])
        elif not callable(self.kind):
            raise InputError(
                f"scheduler is a name, or a function that makes one from the optimiser, not {self.kind!r}. Write "
                "lambda optimizer: StepLR(optimizer, 10), for one."
            )
        check_choice("scheduler.interval", self.interval, [None, "step", "epoch"])

    @property
    def _factory(self) -> Callable[..., Any]:
        return SCHEDULES[self.kind] if isinstance(self.kind, str) else self.kind

    def _parameters(self) -> list[str]:
        return list(inspect.signature(self._factory).parameters)

    def configure(
        self, optimizer: Optimizer, count_steps: Callable[[], float], monitoring: Mapping[str, Any]
    ) -> dict[str, Any]:
        """The ``lr_scheduler`` entry of ``configure_optimizers``. A plateau scheduler also gets ``monitoring``."""
        options = dict(self.options)
        by_step = "total_steps" in self._parameters()
        given = {*options, *getattr(self._factory, "keywords", {})}
        if by_step and not given & {"total_steps", "steps_per_epoch"}:
            total_steps = count_steps()
            if not 0 < total_steps < math.inf:
                raise InputError("This schedule needs to know the length of training. Set max_epochs or max_steps.")
            options["total_steps"] = int(total_steps)
        scheduler = self._factory(optimizer, **options)
        if isinstance(scheduler, dict):
            return scheduler
        entry = {"scheduler": scheduler, "interval": self.interval or ("step" if by_step else "epoch")}
        return {**entry, **monitoring} if isinstance(scheduler, lr_scheduler.ReduceLROnPlateau) else entry
