"""The Lightning module."""

import functools
import os
from collections.abc import Callable, Sequence
from typing import Any, Self

import pytorch_lightning as pl
import torch
from pytorch_lightning.utilities import move_data_to_device
from torch import Tensor, nn
from torch.optim import Optimizer

from eegdl.errors import InputError, check_choice
from eegdl.nn import Decoder
from eegdl.nn.checkpoint import LIGHTNING_KEY
from eegdl.tasks.task import Loss
from eegdl.training.augmentation import Augmentation, Targets, Transform, augmented, seed_transforms
from eegdl.training.batches import FeatureBatch, FoldFeatures
from eegdl.training.datamodule import WindowsDataModule
from eegdl.training.levenberg_marquardt import least_squares_step, squared_errors
from eegdl.training.loader_sample import fit_from_loader, targets_of, windows_and_targets
from eegdl.training.mean_loss import MeanLoss
from eegdl.training.optimizers import (
    DEFAULT_OPTIONS,
    FULL_BATCH,
    OPTIMIZERS,
    STAGE_LR,
    OptimizerFactory,
    build_optimizer,
    is_least_squares,
)
from eegdl.training.provenance import note_training
from eegdl.training.schedules import Schedule

# The methods that Lightning gives a batch to in a fit.
_STEPS = (
    "on_before_batch_transfer",
    "transfer_batch_to_device",
    "on_after_batch_transfer",
    "on_train_batch_start",
    "training_step",
    "on_train_batch_end",
    "on_validation_batch_start",
    "validation_step",
    "on_validation_batch_end",
)


def has_weights(loss: Loss | None) -> bool:
    """Whether a loss has weights of its own, which it keeps in place of equal weights for the classes."""
    return getattr(loss, "weight", None) is not None


def weights_of(loss: Loss | None, n_classes: int) -> Tensor:
    """The weight that the loss itself gives each class."""
    weights = getattr(loss, "weight", None)
    return weights.cpu() if isinstance(weights, Tensor) and weights.shape == (n_classes,) else torch.ones(n_classes)


class DecoderModule(pl.LightningModule):
    """Trains a `eegdl.nn.Decoder` on batches of ``(raw windows, targets)``, in any Lightning ``Trainer``.

    Before the first step it fits the decoder's fitted stages on the training data, unless that has been done. It logs
    ``train_loss``, ``val_loss``, ``val_auc`` and ``val_balanced_accuracy`` once an epoch, and ``test_…`` likewise.
    A regression has ``val_mae`` in place of the last two. A subclass's own steps and hooks always get raw windows.

    Args:
        decoder: It is trained in place, and loses any calibration that it had.
        optimizer: ``adamw``, ``sgd``, ``rprop`` or ``lm``, with the command line's settings. Or a function of the
            parameters, such as ``partial(torch.optim.Adam, lr=0.01)``. Or an optimiser of the decoder's parameters.
        scheduler: ``cosine``, ``onecycle`` or ``plateau``. Or a function of the optimiser that returns a scheduler, or
            Lightning's dict with one. A scheduler steps once an epoch; if the function has an argument ``total_steps``,
            it is given the length of the fit, and steps with the optimiser.
        loss: Maps ``(windows, classes)`` logits and ``(windows,)`` targets to their mean loss, or to each window's.
            By default, cross-entropy; for ``lm``, the squared error of the probabilities. In a regression it gets
            ``(windows,)`` outputs and targets, both standardised, and is by default their squared error.
        lr: A learning rate in place of the optimiser's own. Lightning's learning-rate finder sets this attribute.
        class_weights: Make the classes count equally in the loss, however many training windows each has.
        stage_lr: A learning rate for the stages' parameters, such as band edges, which then have no weight decay. By
            default 0.02 for ``adamw`` and ``sgd``, and otherwise the optimiser's own.
        augment: Applied in turn to each training batch of raw windows: `Noise` and its like, braindecode's transforms,
            or any function from ``(windows, targets)`` to the same.

    Example:
        >>> import pytorch_lightning as pl
        >>> import torch
        >>> from eegdl import nn
        >>> from eegdl.training import DecoderModule, WindowsDataModule
        >>> decoder = nn.Decoder(nn.Signal(["Cz"], 100, 50), ["no", "yes"], [nn.Standardize()], nn.MLP([4]))
        >>> data = WindowsDataModule(torch.randn(40, 1, 50), torch.arange(40) % 2)
        >>> pl.Trainer(max_epochs=1, barebones=True).fit(DecoderModule(decoder), data)
        >>> decoder(torch.randn(3, 1, 50)).shape
        torch.Size([3, 2])
    """

    weight_of_class: Tensor

    def __init__(
        self,
        decoder: Decoder,
        optimizer: str | OptimizerFactory | Optimizer = "adamw",
        scheduler: str | Callable[..., Any] | Schedule | None = None,
        loss: Loss | None = None,
        *,
        lr: float | None = None,
        class_weights: bool = False,
        stage_lr: float | None = None,
        augment: Sequence[Augmentation | Transform] = (),
    ) -> None:
        super().__init__()
        if not isinstance(decoder, Decoder):
            raise InputError(
                f"DecoderModule trains an eegdl.nn.Decoder, not a {type(decoder).__name__}. A module of your own goes "
                "into one as its head, with eegdl.nn.Network."
            )
        if isinstance(optimizer, str):
            check_choice("optimizer", optimizer, OPTIMIZERS)
            if stage_lr is None and optimizer not in FULL_BATCH:
                stage_lr = STAGE_LR
            optimizer = functools.partial(OPTIMIZERS[optimizer], **DEFAULT_OPTIONS.get(optimizer, {}))
        if scheduler == "none":
            scheduler = None
        self.decoder = decoder
        self.optimizer = optimizer
        self.lr = lr
        self.stage_lr = stage_lr
        self.schedule = scheduler if scheduler is None or isinstance(scheduler, Schedule) else Schedule(scheduler)
        # Levenberg–Marquardt needs a Jacobian, and no gradient, so it takes its steps by hand.
        self.automatic_optimization = not is_least_squares(optimizer)
        if not self.automatic_optimization and (loss or scheduler):
            raise InputError("Levenberg–Marquardt minimises squared error with steps of its own: no loss, no schedule.")
        if lr is not None and not (self.automatic_optimization and lr > 0):
            raise InputError(f"lr must be above 0, and is not for Levenberg–Marquardt. It is {lr}.")
        if isinstance(loss, type) or not (loss is None or callable(loss)):
            raise InputError(f"loss is a function of logits and targets, such as nn.CrossEntropyLoss(), not {loss!r}.")
        if not isinstance(augment, Sequence) or any(isinstance(step, type) or not callable(step) for step in augment):
            raise InputError(f"augment is a list of transforms, such as [Noise(), Mixup()], not {augment!r}.")
        if augment and not self.automatic_optimization:
            raise InputError("Levenberg–Marquardt compares its steps on the same windows, so it takes no augmentation.")
        self.augment = list(augment)
        self.loss = loss or decoder.task.losses
        if not self.automatic_optimization:
            self.loss = functools.partial(squared_errors, decoder.task)
        self.class_weights = class_weights and not has_weights(loss)
        self.register_buffer("weight_of_class", torch.ones(len(decoder.classes)), persistent=False)
        self.epoch_loss = MeanLoss()
        self.held_out_loss = MeanLoss()
        self.held_out_metrics = nn.ModuleDict(decoder.task.training_metrics())

    def forward(self, x: Tensor) -> Tensor:
        """The decoder's probabilities for raw windows."""
        return self.decoder(x)

    # Before the first step

    def setup(self, stage: str) -> None:
        if stage != "fit":
            return
        self.epoch_loss.reset()  # An earlier fit may have been interrupted within an epoch.
        self.decoder.set_calibration()
        if not self.decoder.training:
            self.decoder.train()
        targets = self._fit_stages()
        priors = None
        if targets is not None:
            task = self.decoder.task
            self.weight_of_class.copy_(task.class_weights(targets, self.class_weights))
            priors = task.priors(targets, self.class_weights, weights_of(self.loss, len(self.decoder.classes)))
        note_training(self.decoder, priors, self._datamodule.windows if self._datamodule else None)

    @property
    def _training_data(self) -> Any:
        """The data of the running fit as the user gave them, which DDP has not split. Lightning has no public name."""
        return self.trainer.fit_loop._data_source

    @property
    def _datamodule(self) -> WindowsDataModule | None:
        """The data module of the running fit, if it is eegdl's."""
        source = self._training_data.instance
        return source if isinstance(source, WindowsDataModule) else None

    def _fit_stages(self) -> Tensor | None:
        """Fit what is not fitted. Returns the training targets, unless they would cost a pass that nothing needs."""
        if self._datamodule is not None:
            targets = self.decoder.task.checked_targets(self._datamodule.y[self._datamodule.train_rows])
            self._serve()
            return targets
        if not self.decoder.is_fitted:
            return fit_from_loader(self.decoder, self._training_data.dataloader())
        return targets_of(self.decoder, self._training_data.dataloader()) if self.class_weights else None

    def _serve(self) -> FoldFeatures:
        assert self._datamodule is not None
        raw = ["train", "validation"] if self._has_own_steps() else ["train"] if self.augment else []
        return self._datamodule.serve(self.decoder, self.trainer.strategy.root_device, raw)

    def _has_own_steps(self) -> bool:
        """Whether a method that is given the batches has been replaced, in a subclass or on this module."""
        return any(
            name in vars(self) or getattr(type(self), name) is not getattr(DecoderModule, name) for name in _STEPS
        )

    def on_fit_start(self) -> None:
        # Since `setup`, a checkpoint or DDP's first process may have replaced the fitted values.
        if self._datamodule is not None and (self.trainer.ckpt_path or self.trainer.world_size > 1):
            self._serve().forget()

    def configure_optimizers(self) -> Any:
        optimizer = self.optimizer
        if not isinstance(optimizer, Optimizer):
            head = [parameter for parameter in self.decoder.head.parameters() if parameter.requires_grad]
            stages = [parameter for parameter in self.decoder.pipeline.parameters() if parameter.requires_grad]
            optimizer = build_optimizer(optimizer, head, stages, self.stage_lr)
        if self.lr is not None:
            optimizer.param_groups[0]["lr"] = self.lr
        if self.schedule is None:
            return optimizer
        validates = self.trainer.enable_validation
        if self._datamodule is not None and not len(self._datamodule.validation_rows):
            validates = False
        monitoring: dict[str, Any] = {"monitor": "train_loss"}
        if validates:
            monitoring = {"monitor": "val_loss", "frequency": self.trainer.check_val_every_n_epoch or 1}
        scheduler = self.schedule.configure(optimizer, lambda: self.trainer.estimated_stepping_batches, monitoring)
        return {"optimizer": optimizer, "lr_scheduler": scheduler}

    # The steps

    def training_step(self, batch: Any, batch_idx: int) -> Tensor:
        x, y, stages = self._unpack(batch)
        y = self.decoder.standardised(y)
        targets: Targets = y
        if self.augment:
            if batch_idx == 0:
                seed_transforms(self.augment)
            x, targets = augmented(self.augment, x, y, self.decoder.signal)
        if not self.automatic_optimization:
            least_squares_step(self.optimizers(), self.decoder, stages, x, y, self.weight_of_class)
        loss = self.training_loss(stages, x, targets)
        if isinstance(batch, FeatureBatch) and batch.loss_scale != 1:
            loss = loss * batch.loss_scale
        self.epoch_loss.update(loss.detach())
        if self.epoch_loss.update_count == 1:  # Once an epoch is enough, and a call takes as long as a small step.
            self.log("train_loss", self.epoch_loss, prog_bar=True, on_step=False, on_epoch=True, batch_size=1)
        return loss

    def training_loss(self, stages: Callable[[Tensor], Tensor], x: Tensor, targets: Targets) -> Tensor:
        """The mean loss over the windows, and over the members of a head that is an ensemble."""
        logits = self.decoder.member_logits(stages(x))
        n_members = logits.shape[1]

        def repeated(values: Tensor) -> Tensor:
            return values.repeat_interleave(n_members) if n_members > 1 else values

        logits = logits.flatten(0, 1)
        if isinstance(targets, Tensor):
            return self._weighted_loss(logits, repeated(targets))
        first, second, shares = map(repeated, targets)
        return self._weighted_loss(logits, first, shares) + self._weighted_loss(logits, second, 1 - shares)

    def validation_step(self, batch: Any, batch_idx: int) -> None:
        self._score(batch, "val")

    def test_step(self, batch: Any, batch_idx: int) -> None:
        self._score(batch, "test")

    def predict_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> Tensor:
        """The probabilities of a batch, which need not have targets."""
        return self(batch if isinstance(batch, Tensor) else batch[0])

    def on_fit_end(self) -> None:
        self.decoder.eval()

    def _unpack(self, batch: Any) -> tuple[Tensor, Tensor, Callable[[Tensor], Tensor]]:
        """The windows, their targets, and the stages that the windows have still to go through."""
        if isinstance(batch, FeatureBatch):
            return batch.x, batch.y, batch.remaining
        x, y = windows_and_targets(batch)
        return x, self.decoder.task.batch_targets(y), self.decoder.pipeline

    def _weighted_loss(self, logits: Tensor, y: Tensor, shares: Tensor | None = None) -> Tensor:
        task = self.decoder.task
        loss = None if self.loss == task.losses else self.loss
        return task.batch_loss(logits, y, loss, self.weight_of_class if self.class_weights else None, shares)

    def _score(self, batch: Any, prefix: str) -> None:
        task = self.decoder.task
        x, y, stages = self._unpack(batch)
        logits = self.decoder.head_logits(stages(x)).float()
        loss = self._weighted_loss(logits, self.decoder.standardised(y))
        total_weight = task.window_weights(y, self.weight_of_class).sum()
        self.held_out_loss.update(loss * len(y), total_weight)
        self.log(f"{prefix}_loss", self.held_out_loss, prog_bar=True, batch_size=len(y))
        outputs = task.metric_inputs(task.outputs(self.decoder.rescaled(logits)))
        for name, metric in self.held_out_metrics.items():
            metric.update(outputs, y)  # type: ignore[operator]
            self.log(f"{prefix}_{name}", metric, batch_size=len(y))  # type: ignore[arg-type]

    # Checkpoints

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[LIGHTNING_KEY] = self.decoder.stored(weights=False)
        checkpoint.update(move_data_to_device(checkpoint, "cpu"))  # So that it opens on a machine with no GPU.

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Fit a checkpoint's tensors of the loss to the present loss, which need not be the one it was trained with."""
        stored = checkpoint["state_dict"]
        present = self.state_dict()
        for name in [*stored, *present]:
            if name.startswith("loss.") and name in present:
                stored.setdefault(name, present[name])
            elif name.startswith("loss."):
                del stored[name]

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls, checkpoint_path: str | os.PathLike[str], map_location: Any = "cpu", **arguments: Any
    ) -> Self:
        """The module around a stored decoder, in evaluation mode. Nothing is unpickled or imported.

        Args:
            checkpoint_path: Anything that `eegdl.nn.Decoder.load` opens, such as a file of ``ModelCheckpoint``.
            map_location: The device to put it on.
            **arguments: The module's other arguments. A checkpoint holds no code, so it does not name the optimiser,
                schedule or loss: give them again to train on.
        """
        for option_of_lightning in ("strict", "weights_only"):
            arguments.pop(option_of_lightning, None)
        return cls(Decoder.load(checkpoint_path), **arguments).to(map_location or "cpu").eval()
