"""Lightning's strategy for the processes of a run."""

import copy
from typing import Any

from pytorch_lightning.strategies import DDPStrategy, StrategyRegistry
from torch import nn

from eegdl.errors import InputError, listing

NAMES = ("auto", "ddp", "ddp_find_unused_parameters_true", "ddp_find_unused_parameters_false")


def check_strategy(asked: object, is_distributed: bool) -> None:
    if not (isinstance(asked, DDPStrategy) or (isinstance(asked, str) and asked in NAMES)):
        raise InputError(
            f"trainer.strategy is one of {listing(NAMES)}, or a DDPStrategy: each process of a run needs the whole "
            "model. To shard one, give eegdl.training.DecoderModule to a Trainer of your own."
        )
    if asked != "auto" and not is_distributed:
        raise InputError("trainer.strategy is for several processes. Add trainer=ddp or trainer=ddp_cpu.")


def _may_leave_parameters_unused(model: nn.Module) -> bool:
    """Whether a model may leave parameters out of a step. eegdl's own parts use all of theirs."""
    return any(not type(part).__module__.startswith(("eegdl.", "torch.nn.")) for part in model.modules())


def strategy_for(asked: Any, model: nn.Module) -> DDPStrategy:
    """A new Lightning strategy for a fit of this model."""
    if isinstance(asked, DDPStrategy):
        return copy.deepcopy(asked)
    if asked in ("auto", "ddp"):
        return DDPStrategy(find_unused_parameters=_may_leave_parameters_unused(model))
    return StrategyRegistry.get(asked)
