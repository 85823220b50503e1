"""How a decoder is trained."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Self, cast

import pytorch_lightning as pl
import torch
from torch import Tensor

from eegdl.calls import blaming, convert
from eegdl.errors import InputError, check_choice, check_count, did_you_mean, listing
from eegdl.nn import MLP, Decoder
from eegdl.nn.blueprint import Blueprint, new_instance
from eegdl.tasks.task import Loss
from eegdl.training.alignment import AlignmentSettings
from eegdl.training.augmentation import Augmentation, Transform, augmented
from eegdl.training.devices import check_cuda, device_for
from eegdl.training.module import DecoderModule
from eegdl.training.optimizers import (
    DEFAULT_OPTIONS,
    FULL_BATCH,
    OPTIMIZERS,
    STAGE_LR,
    OptimizerFactory,
    build_optimizer,
)
from eegdl.training.schedules import Schedule

_JACOBIAN_LIMIT = 1 << 27  # Entries: 1 GB in float64.


@dataclass(frozen=True)
class Tuning:
    """How a decoder that has been trained on everyone is tuned on one person.

    Attributes:
        max_epochs: The most passes over the person's windows, unless training has fewer.
        lr_factor: The learning rates, as a multiple of those of training.
    """

    max_epochs: int = 15
    lr_factor: float = 0.4

    def __post_init__(self) -> None:
        check_count("tuning.max_epochs", self.max_epochs)
        if not self.lr_factor > 0:
            raise InputError(f"tuning.lr_factor must be above 0, not {self.lr_factor}.")


@dataclass(frozen=True)
class Training:
    """How a decoder is trained. Each fit gets its own copy of the loss, the callbacks and the transforms.

    Args:
        optimizer: ``adamw``, ``sgd``, ``rprop`` or ``lm``; or a class of optimiser.
        optimizer_options: The optimiser's own arguments. ``adamw`` has ``lr=0.001`` and ``weight_decay=5`` by default.
        stage_lr: The learning rate of the stages' parameters, such as band edges. ``rprop`` and ``lm`` have none.
        batch_size: Windows in a step, or ``None`` for all of them. By default 64, or all for ``rprop`` and ``lm``.
        scheduler: ``cosine``, ``onecycle``, ``plateau``, or a function of the optimiser, as for `DecoderModule`.
        loss: A function of logits and targets, in place of the task's own.
        callbacks: Lightning's callbacks.
        augment: Transforms of the training batches.
        trainer_arguments: Further arguments of Lightning's ``Trainer``.
        pool: Train on everyone's windows first, and then tune on each person.
        tuning: For that, a dict of ``max_epochs`` and ``lr_factor``.
        align: Whiten each window by the covariance of its session so far.
        alignment: For that, a dict of ``band``, ``memory`` and ``cuts``.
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
        stack: Train the networks of many folds as one model, where nothing needs a ``Trainer``.
        sensitivity_weight: Choose the threshold on validation, with this weight on misses and the rest on false alarms.

    Example:
        >>> import dataclasses
        >>> training = eegdl.Training("adamw", {"lr": 0.01}, scheduler="cosine", max_epochs=20, pool=True)
        >>> dataclasses.replace(eegdl.recipe("p300"), training=training).training.scheduler
        'cosine'
    """

    optimizer: str | OptimizerFactory = "adamw"
    optimizer_options: Mapping[str, Any] = field(default_factory=dict)
    _: KW_ONLY
    stage_lr: float | None = STAGE_LR
    batch_size: int | str | None = "auto"
    scheduler: str | Callable[..., Any] | Schedule | None = None
    loss: Loss | Blueprint | None = None
    callbacks: Sequence[pl.Callback | Blueprint] = ()
    augment: Sequence[Augmentation | Transform | Blueprint] = ()
    trainer_arguments: Mapping[str, Any] = field(default_factory=dict)
    pool: bool = False
    tuning: Tuning = Tuning()
    align: bool = False
    alignment: AlignmentSettings = field(default_factory=AlignmentSettings)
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
        convert(self, "tuning", Tuning)
        convert(self, "alignment", AlignmentSettings)
        for name in ("callbacks", "augment"):
            if not isinstance(getattr(self, name), list | tuple):
                raise InputError(f"{name} is a list, not {getattr(self, name)!r}.")
        self._check_hardware()
        self._check_trainer()
        self._check_optimizer()

    @property
    def distributed(self) -> bool:
        return self.devices != 1 or self.num_nodes > 1

    @property
    def device(self) -> torch.device:
        return device_for(self.accelerator)

    @property
    def options(self) -> dict[str, Any]:
        """The optimiser's arguments, with eegdl's defaults for one that is given by its name."""
        defaults = DEFAULT_OPTIONS.get(self.optimizer, {}) if isinstance(self.optimizer, str) else {}
        return {**defaults, **self.optimizer_options}

    @property
    def windows_per_step(self) -> int | None:
        if self.batch_size == "auto":
            return None if self.optimizer in FULL_BATCH else 64
        return cast(int | None, self.batch_size)

    @property
    def schedule(self) -> Schedule | None:
        if self.scheduler is None or self.scheduler == "none":
            return None
        return self.scheduler if isinstance(self.scheduler, Schedule) else Schedule(self.scheduler)

    @property
    def stacks(self) -> bool:
        """Whether the stacked shortcut is taken. It has no Trainer, so anything that needs one turns it off."""
        needs_trainer = self.schedule or self.loss or self.callbacks or self.trainer_arguments
        changes_windows = self.augment or self.align
        return self.stack and isinstance(self.optimizer, str) and not (needs_trainer or changes_windows)

    def for_tuning(self) -> Self:
        return replace(self.slowed(self.tuning.lr_factor), max_epochs=min(self.max_epochs, self.tuning.max_epochs))

    def slowed(self, factor: float) -> Self:
        """A copy with the learning rates times this factor."""
        rate = self._try_optimizer().defaults.get("lr")
        return replace(
            self,
            optimizer_options=self.options if rate is None else {**self.options, "lr": factor * rate},
            stage_lr=None if self.stage_lr is None else factor * self.stage_lr,
        )

    def make_callbacks(self) -> list[pl.Callback]:
        with blaming("callbacks"):
            return list(map(new_instance, self.callbacks))

    def make_optimizer(self, head: Sequence[Tensor], stages: Sequence[Tensor]) -> torch.optim.Optimizer:
        return build_optimizer(self._optimizer_factory(), head, stages, self._stage_lr())

    def new_loss(self) -> Loss | None:
        with blaming("loss"):
            return new_instance(self.loss)

    def make_module(self, decoder: Decoder) -> DecoderModule:
        with blaming("augment"):
            augment = list(map(new_instance, self.augment))
        module = DecoderModule(
            decoder,
            self._optimizer_factory(),
            self.schedule,
            self.new_loss(),
            class_weights=self.class_weights,
            stage_lr=self._stage_lr(),
            augment=augment,
        )
        if self.compile:
            module.training_loss = torch.compile(module.training_loss)  # type: ignore[method-assign]
        return module

    def check(self, decoder: Decoder, targets: Tensor) -> None:
        """Refuse a stack that cannot be trained as one, and a Jacobian that would not fit in memory."""
        n_windows = len(targets)
        y = decoder.standardised(targets[:8])
        _, live = decoder.pipeline.split_finish()
        is_plain_mlp = type(decoder.head) is MLP and not live.stages and not decoder.pretrained
        if self.stacks and not (is_plain_mlp and self.windows_per_step is None and self.optimizer != "lm"):
            raise InputError(
                "trainer.stack=true needs a new MLP behind stages that are not trained, and adamw, sgd or rprop with "
                "optimizer.batch_size=null. Otherwise set trainer.stack=false."
            )
        n_parameters = sum(parameter.numel() for parameter in decoder.parameters())
        n_outputs = decoder.task.least_squares_targets(y).shape[1]
        if self.optimizer == "lm" and n_windows * n_outputs * n_parameters > _JACOBIAN_LIMIT:
            raise InputError(
                f"Levenberg–Marquardt on {n_windows:,} windows and {n_parameters:,} parameters needs a Jacobian of "
                "over 1 GB. Use a smaller model.head.hidden or fewer features, or another optimizer."
            )
        if self.loss or self.schedule or self.augment:
            module = self.make_module(decoder.fresh_copy())
            self._try_loss(module, y)
            self._try_augmentation(module, y)

    def _try_augmentation(self, module: DecoderModule, y: Tensor) -> None:
        signal = module.decoder.signal
        try:
            with torch.random.fork_rng([]):
                x = torch.randn(len(y), *signal.shape)
                augmented(module.augment, x, y, signal)
        except InputError:
            raise
        except (TypeError, ValueError, RuntimeError, AssertionError, IndexError) as error:
            raise InputError(
                f"augment: A transform fails on raw windows of the shape {signal.shape}: {error}"
            ) from error

    def _try_loss(self, module: DecoderModule, y: Tensor) -> None:
        task = module.decoder.task
        try:
            task.batch_loss(torch.zeros(len(y), task.n_logits, requires_grad=True), y, self.new_loss())
        except (TypeError, ValueError, RuntimeError, AttributeError, IndexError) as error:
            raise InputError(f"loss: It gets {task.loss_arguments}, and fails on those: {error}") from error

    def _optimizer_class(self) -> OptimizerFactory:
        return OPTIMIZERS[self.optimizer] if isinstance(self.optimizer, str) else self.optimizer

    def _optimizer_factory(self) -> OptimizerFactory:
        options = self.options
        if self.optimizer == "adamw" and self.precision == "32-true":  # Lightning cannot clip a fused one otherwise.
            options.setdefault("fused", True)
        return functools.partial(self._optimizer_class(), **options)

    def _stage_lr(self) -> float | None:
        return None if self.optimizer in FULL_BATCH else self.stage_lr

    def _check_hardware(self) -> None:
        check_choice("trainer.accelerator", self.accelerator, ["auto", "cpu", "cuda"])
        check_choice("trainer.precision", self.precision, ["32-true", "bf16-mixed", "16-mixed"])
        check_count("trainer.devices, unless it is auto,", 1 if self.devices == "auto" else self.devices)
        check_count("trainer.num_nodes", self.num_nodes)
        is_plain = not self.distributed and not self.compile and self.precision == "32-true"
        if (self.stacks or self.optimizer == "lm") and not is_plain:
            raise InputError(
                "trainer.stack=true and optimizer=lm run in one process, in full precision and uncompiled. Turn those "
                "off, or share the folds out with jobs=."
            )
        if self.accelerator == "cuda":
            check_cuda("trainer.accelerator")

    def _check_trainer(self) -> None:
        for flag in ("class_weights", "compile", "calibrate", "refit", "stack"):
            check_choice(f"trainer.{flag}", getattr(self, flag), [True, False])
        for flag in ("pool", "align"):
            check_choice(flag, getattr(self, flag), [True, False])
        check_count("trainer.max_epochs", self.max_epochs)
        check_count("trainer.patience", self.patience)
        if not self.checkpoint_seconds >= 0:
            raise InputError(f"trainer.checkpoint_seconds must be 0 or more, not {self.checkpoint_seconds}.")
        if self.stacks and (self.calibrate or self.refit):
            raise InputError("trainer.stack=true needs trainer.calibrate=false and trainer.refit=false.")
        if self.sensitivity_weight is not None and not 0 < self.sensitivity_weight < 1:
            raise InputError(f"trainer.sensitivity_weight is between 0 and 1, or null, not {self.sensitivity_weight}.")

    def _check_optimizer(self) -> None:
        if isinstance(self.optimizer, str):
            check_choice("optimizer", self.optimizer, OPTIMIZERS)
        if self.stage_lr is not None and not self.stage_lr >= 0:
            raise InputError(f"optimizer.stage_lr must be 0 or more, not {self.stage_lr}.")
        if self.windows_per_step is not None:
            check_count("optimizer.batch_size", self.windows_per_step)
            if self.optimizer in FULL_BATCH:
                raise InputError(f"optimizer={self.optimizer} works on the full batch. Set optimizer.batch_size=null.")
        optimizer = self._try_optimizer()
        if self.schedule is not None and self.optimizer != "lm":
            try:
                self.schedule.configure(optimizer, lambda: 100, {})
            except (TypeError, ValueError) as error:
                raise InputError(f"scheduler: {str(error).rstrip('.')}. Check its settings.") from error

    def _try_optimizer(self) -> torch.optim.Optimizer:
        name = getattr(self.optimizer, "__name__", self.optimizer)
        try:
            optimizer = self.make_optimizer([torch.zeros(1, 1, requires_grad=True)], [])
        except (TypeError, ValueError) as error:
            _, *known = inspect.signature(self._optimizer_class()).parameters
            known += ["batch_size", "stage_lr"]
            hints = "".join(did_you_mean(key, known) for key in self.options if key not in known)
            raise InputError(f"optimizer={name}: {error}.{hints} Its settings are {listing(known)}.") from None
        if not isinstance(optimizer, torch.optim.Optimizer):
            raise InputError(f"optimizer._target_: {name} does not make a torch.optim.Optimizer.")
        return optimizer
