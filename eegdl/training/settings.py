"""How a decoder is trained."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from eegdl.errors import InputError, check_choice, check_count, listing
from eegdl.nn import MLP, Decoder
from eegdl.training.levenberg_marquardt import LevenbergMarquardt

OPTIMIZERS: dict[str, Callable[..., torch.optim.Optimizer]] = {
    "adamw": torch.optim.AdamW,
    "rprop": torch.optim.Rprop,
    "lm": LevenbergMarquardt,
}
_JACOBIAN_LIMIT = 1 << 27  # Entries: 1 GB in float64.


@dataclass(frozen=True)
class Training:
    """The settings of one fit.

    Attributes:
        optimizer: ``adamw``, ``rprop`` or ``lm``.
        options: The optimiser's own arguments.
        stage_lr: For ``adamw``, the learning rate of the stages' parameters, such as band edges.
        batch_size: Windows in a step, or ``None`` for all of them.
        max_epochs: The most passes over the training windows.
        patience: Stop after this many epochs without a lower validation loss.
        class_weights: Weigh the classes equally, however many windows each has.
        accelerator: ``cpu``, ``cuda``, or ``auto`` for CUDA where there is one.
        devices, num_nodes: The processes on each node, or ``auto`` for one on each GPU; and the nodes.
        precision: Lightning's ``32-true``, ``bf16-mixed`` or ``16-mixed``. Stages always work in float32.
        compile: Run each step's forward pass through ``torch.compile``.
        checkpoint_seconds: How often a fit keeps its state, from which a run is resumed.
        calibrate: Scale the logits so that the probabilities suit the validation windows.
        refit: Then train again on those too, for as many epochs, and keep that scale.
        stack: Train the networks of many folds as one model.
        sensitivity_weight: Choose the threshold on validation, with this weight on misses and the rest on false alarms.
    """

    optimizer: str = "adamw"
    options: Mapping[str, Any] = field(default_factory=dict)
    stage_lr: float = 0.02
    batch_size: int | None = 64
    max_epochs: int = 100
    patience: int = 10
    class_weights: bool = True
    accelerator: str = "auto"
    devices: int | str = 1
    num_nodes: int = 1
    precision: Any = "32-true"
    compile: bool = False
    checkpoint_seconds: float = 60.0
    calibrate: bool = False
    refit: bool = False
    stack: bool = False
    sensitivity_weight: float | None = None

    def __post_init__(self) -> None:
        check_choice("optimizer", self.optimizer, OPTIMIZERS)
        check_choice("trainer.accelerator", self.accelerator, ["auto", "cpu", "cuda"])
        check_choice("trainer.precision", self.precision, ["32-true", "bf16-mixed", "16-mixed"])
        check_count("trainer.devices, unless it is auto,", 1 if self.devices == "auto" else self.devices)
        check_count("trainer.num_nodes", self.num_nodes)
        if not self.checkpoint_seconds >= 0:
            raise InputError(f"trainer.checkpoint_seconds must be 0 or more, not {self.checkpoint_seconds}.")
        if (self.stack or self.optimizer == "lm") and (self.distributed or self.compile or self.precision != "32-true"):
            raise InputError(
                "trainer.stack=true and optimizer=lm run in one process, in full precision and uncompiled. Turn those "
                "off, or share the folds out with jobs=."
            )
        for flag in ("class_weights", "compile", "calibrate", "refit", "stack"):
            check_choice(f"trainer.{flag}", getattr(self, flag), [True, False])
        if self.stack and (self.calibrate or self.refit):
            raise InputError("trainer.stack=true needs trainer.calibrate=false and trainer.refit=false.")
        if self.sensitivity_weight is not None and not 0 < self.sensitivity_weight < 1:
            raise InputError(f"trainer.sensitivity_weight is between 0 and 1, or null, not {self.sensitivity_weight}.")
        check_count("trainer.max_epochs", self.max_epochs)
        check_count("trainer.patience", self.patience)
        if not self.stage_lr >= 0:
            raise InputError(f"optimizer.stage_lr must be 0 or more, not {self.stage_lr}.")
        if self.batch_size is not None:
            check_count("optimizer.batch_size", self.batch_size)
            if self.optimizer != "adamw":
                raise InputError(f"optimizer={self.optimizer} works on the full batch. Set optimizer.batch_size=null.")
        if self.accelerator == "cuda" and not torch.cuda.is_available():
            raise InputError(
                "trainer.accelerator=cuda, but torch finds no CUDA device. Use trainer=auto or trainer=cpu."
            )
        try:
            self.make_optimizer([torch.zeros(1, requires_grad=True)], [])
        except (TypeError, ValueError) as error:
            known = list(inspect.signature(OPTIMIZERS[self.optimizer]).parameters)[1:]
            raise InputError(f"optimizer={self.optimizer}: {error}. Its settings are {listing(known)}.") from None

    @property
    def distributed(self) -> bool:
        return self.devices != 1 or self.num_nodes > 1

    @property
    def device(self) -> torch.device:
        # Apple's MPS is never chosen: it has no float64, in which filters are designed and steps are solved.
        return torch.device("cuda" if self.accelerator != "cpu" and torch.cuda.is_available() else "cpu")

    def make_optimizer(self, head: Sequence[Tensor], stages: Sequence[Tensor]) -> torch.optim.Optimizer:
        if self.optimizer != "adamw":
            return OPTIMIZERS[self.optimizer]([*stages, *head], **self.options)
        # Weight decay would hold a band at its start, and a step that suits the weights would hardly move it.
        groups: list[dict[str, Any]] = [{"params": head}, {"params": stages, "lr": self.stage_lr, "weight_decay": 0.0}]
        return OPTIMIZERS[self.optimizer]([own for own in groups if own["params"]], **{"fused": True, **self.options})

    def check(self, decoder: Decoder, n_windows: int) -> None:
        """Refuse a stack that cannot be trained as one, and a Jacobian that would not fit in memory."""
        plain = type(decoder.head) is MLP and not decoder.pipeline.split_finish()[1].stages and not decoder.pretrained
        if self.stack and not (plain and self.batch_size is None and self.optimizer != "lm"):
            raise InputError(
                "trainer.stack=true needs a new MLP behind stages that are not trained, and adamw or rprop with "
                "optimizer.batch_size=null. Otherwise set trainer.stack=false."
            )
        n_parameters = sum(parameter.numel() for parameter in decoder.parameters())
        outputs = 1 if len(decoder.classes) == 2 else len(decoder.classes)
        if self.optimizer == "lm" and n_windows * outputs * n_parameters > _JACOBIAN_LIMIT:
            raise InputError(
                f"Levenberg–Marquardt on {n_windows:,} windows and {n_parameters:,} parameters needs a Jacobian of "
                "over 1 GB. Use a smaller model.head.hidden or fewer features, or another optimizer."
            )
