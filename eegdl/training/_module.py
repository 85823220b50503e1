"""The Lightning module."""

import math
from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy, one_hot
from torchmetrics.functional.classification import multiclass_auroc

from eegdl.nn import Decoder
from eegdl.training._levenberg import per_item_jacobian
from eegdl.training._settings import Training

Batch = tuple[Tensor, Tensor]


class _Probabilities(nn.Module):
    """The probabilities that least squares fits. Of two, one says it all."""

    def __init__(self, decoder: Decoder) -> None:
        super().__init__()
        self.decoder = decoder
        self.columns = slice(1, None) if len(decoder.classes) == 2 else slice(None)

    def forward(self, prepared: Tensor) -> Tensor:
        return self.decoder._logits(prepared).softmax(1)[:, self.columns]


class DecoderModule(pl.LightningModule):
    """Trains a decoder on prepared windows, and remembers its weights at the lowest validation loss.

    The loss is cross-entropy, or squared error for Levenberg–Marquardt, with each window weighted by its class.
    """

    class_weights: Tensor

    def __init__(self, decoder: Decoder, settings: Training, class_weights: Tensor) -> None:
        super().__init__()
        self.decoder, self.settings = decoder, settings
        self.register_buffer("class_weights", class_weights)
        self.least_squares = settings.optimizer == "lm"
        self.automatic_optimization = not self.least_squares
        self.history: list[dict[str, float]] = []
        self.best: dict[str, Tensor] | None = None
        self._lowest = math.inf
        self._losses: list[Tensor] = []
        self._validated: list[Batch] = []
        self._scores: dict[str, float] = {}

    def configure_optimizers(self) -> torch.optim.Optimizer:
        parts = self.decoder.head, self.decoder._pipeline
        head, stages = ([p for p in part.parameters() if p.requires_grad] for part in parts)
        return self.settings.make_optimizer(head, stages)

    def losses(self, logits: Tensor, y: Tensor) -> Tensor:
        """Each window's weighted loss."""
        if self.least_squares:
            return self.class_weights[y] * (logits.softmax(1) - one_hot(y, logits.shape[1])).square().sum(1) / 2
        return cross_entropy(logits, y, self.class_weights, reduction="none")

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        x, y = batch
        if self.least_squares:
            self._least_squares_step(x, y)
        logits = self.decoder.head._members(self.decoder._pipeline.finish(x))
        losses = self.losses(logits.flatten(0, 1), y.repeat_interleave(logits.shape[1]))
        self._losses.append(losses.detach())
        return losses.mean()

    def _least_squares_step(self, x: Tensor, y: Tensor) -> None:
        # Steps are compared by their error, so dropout stays off.
        model = _Probabilities(self.decoder).eval()
        weights = self.class_weights[y].sqrt()[:, None]
        wanted = one_hot(y, len(self.class_weights))[:, model.columns]
        jacobian = (weights[..., None] * per_item_jacobian(model, x)).flatten(0, 1)
        optimizer: Any = self.optimizers()
        optimizer.step(residuals=lambda: (weights * (model(x) - wanted)).flatten(), jacobian=jacobian)

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        self._validated.append((self.decoder._logits(batch[0]), batch[1]))

    def on_validation_epoch_end(self) -> None:
        logits, y = (torch.cat(parts) for parts in zip(*self._validated, strict=True))
        self._validated.clear()
        loss = float(self.losses(logits, y).sum() / self.class_weights[y].sum())
        auc = multiclass_auroc(logits.softmax(1), y, logits.shape[1], validate_args=False)
        self._scores = {"val_loss": loss, "val_auc": float(auc)}
        self.log("val_loss", loss)
        if loss < self._lowest:
            self._lowest = loss
            self.best = {name: value.clone() for name, value in self.decoder.state_dict().items()}

    def on_train_epoch_end(self) -> None:
        loss = float(torch.cat(self._losses).mean())
        self._losses.clear()
        self.history.append({"epoch": self.current_epoch + 1, "train_loss": loss, **self._scores})
