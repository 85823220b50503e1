"""The Lightning module."""

import math
from collections.abc import Callable
from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy, one_hot

from eegdl.nn import Decoder
from eegdl.nn.pipeline import Chain
from eegdl.training import distributed
from eegdl.training.datamodule import FoldData
from eegdl.training.levenberg_marquardt import per_item_jacobian
from eegdl.training.settings import Training


class _Probabilities(nn.Module):
    """The probabilities that least squares fits. Of two, one says it all."""

    def __init__(self, decoder: Decoder, chain: Chain) -> None:
        super().__init__()
        self.decoder, self.chain = decoder, chain
        self.columns = slice(1, None) if len(decoder.classes) == 2 else slice(None)

    def forward(self, x: Tensor) -> Tensor:
        return self.decoder.head(self.chain(x)).softmax(1)[:, self.columns]


def _auc(probabilities: Tensor, y: Tensor) -> float:
    """The mean over the classes that are there, each against the rest."""
    scores, member = probabilities.T.contiguous(), one_hot(y, probabilities.shape[1]).T
    ordered, count = scores.sort().values, member.sum(1)
    ranks = (torch.searchsorted(ordered, scores) + torch.searchsorted(ordered, scores, right=True) + 1).double() / 2
    return float((((ranks * member).sum(1) - count * (count + 1) / 2) / (count * (len(y) - count))).nanmean())


class DecoderModule(pl.LightningModule):
    """Trains a decoder on a fold's windows, stops early, and remembers its weights at the lowest validation loss.

    The loss is cross-entropy, or squared error for Levenberg–Marquardt, with each window weighted by its class.

    Args:
        state: From `state`, to go on from there.
        on_epoch: Called after each epoch.
    """

    class_weights: Tensor

    def __init__(
        self,
        decoder: Decoder,
        settings: Training,
        class_weights: Tensor,
        data: FoldData,
        state: dict[str, Any],
        on_epoch: Callable[["DecoderModule"], None],
    ) -> None:
        super().__init__()
        self.decoder, self.settings, self.data, self.on_epoch = decoder, settings, data, on_epoch
        self.register_buffer("class_weights", class_weights)
        self.least_squares, self.automatic_optimization = settings.optimizer == "lm", False
        self.history: list[dict[str, float]] = state.get("history", [])
        self.best: dict[str, Tensor] | None = state.get("best")
        self._start, self._losses = state, list[Tensor]()
        self._loss = torch.compile(self.loss) if settings.compile else self.loss

    def configure_optimizers(self) -> torch.optim.Optimizer:
        parts = self.decoder.head, self.decoder.pipeline
        head, stages = ([p for p in part.parameters() if p.requires_grad] for part in parts)
        optimizer = self.settings.make_optimizer(head, stages)
        if self._start:
            optimizer.load_state_dict(self._start["optimizer"])
            self.trainer.precision_plugin.load_state_dict(self._start["scaler"])
        return optimizer

    def state(self) -> dict[str, Any]:
        """All that the next epoch depends on."""
        return {
            "decoder": self.decoder.state_dict(),
            "optimizer": self.trainer.optimizers[0].state_dict(),
            "scaler": self.trainer.precision_plugin.state_dict(),
            "history": self.history,
            "best": self.best,
        }

    @property
    def waited(self) -> int:
        """Epochs since the lowest validation loss."""
        losses = [scores.get("val_loss", -scores["epoch"]) for scores in self.history]
        return len(losses) - 1 - min(range(len(losses)), key=losses.__getitem__, default=-1)

    @property
    def finished(self) -> bool:
        return self.waited >= self.settings.patience or len(self.history) >= self.settings.max_epochs

    def _summed(self, logits: Tensor, y: Tensor) -> Tensor:
        if self.least_squares:
            return self.class_weights[y] @ (logits.softmax(1) - one_hot(y, logits.shape[1])).square().sum(1) / 2
        return cross_entropy(logits, y, self.class_weights, reduction="sum")

    def loss(self, x: Tensor, y: Tensor) -> Tensor:
        """The sum over the windows, as the mean over the head's members."""
        logits = self.decoder.member_logits(self.data.chain(x))
        if logits.shape[1] == 1:
            return self._summed(logits.squeeze(1), y)
        return self._summed(logits.flatten(0, 1), y.repeat_interleave(logits.shape[1])) / logits.shape[1]

    def transfer_batch_to_device(self, batch: Any, device: torch.device, dataloader_idx: int) -> Any:
        return batch

    def training_step(self, block: list[tuple[Tensor, Tensor, float]]) -> None:
        optimizer: Any = self.optimizers()
        # Lightning's own calls are needed only where they average gradients or scale the loss.
        plain = distributed.size() == 1 and self.settings.precision == "32-true"
        for x, y, scale in block:
            if self.least_squares:
                self._least_squares_step(optimizer, x, y)
            loss = self._loss(x, y) * scale
            self._losses.append(loss.detach())
            if not self.least_squares:
                optimizer.optimizer.zero_grad()
                loss.backward() if plain else self.manual_backward(loss)
                (optimizer.optimizer if plain else optimizer).step()
                torch.clear_autocast_cache()  # It holds the weights from before the step.

    def _least_squares_step(self, optimizer: Any, x: Tensor, y: Tensor) -> None:
        # Steps are compared by their error, so dropout stays off.
        model = _Probabilities(self.decoder, self.data.chain).eval()
        weights = self.class_weights[y].sqrt()[:, None]
        wanted = one_hot(y, len(self.class_weights))[:, model.columns]
        jacobian = (weights[..., None] * per_item_jacobian(model, x)).flatten(0, 1)
        optimizer.step(residuals=lambda: (weights * (model(x) - wanted)).flatten(), jacobian=jacobian)

    @torch.no_grad()
    def _validate(self) -> dict[str, float]:
        self.decoder.eval()
        pairs = [(self.decoder.head(self.data.chain(x)), y) for x, y in self.data.validation()]
        self.decoder.train()
        if not pairs:
            return {}
        logits, y = map(torch.cat, zip(*pairs, strict=True))
        loss = float(self._summed(logits, y) / self.class_weights[y].sum())
        return {"val_loss": math.inf if math.isnan(loss) else loss, "val_auc": _auc(logits.softmax(1), y)}

    def on_train_epoch_end(self) -> None:
        loss = float(self.trainer.strategy.reduce(torch.stack(self._losses).mean()))
        self._losses.clear()
        self.history.append(
            {"epoch": len(self.history) + 1, "train_loss": loss, **distributed.from_leader(self._validate)}
        )
        if "val_loss" in self.history[-1] and not self.waited:
            self.best = {name: value.clone() for name, value in self.decoder.state_dict().items()}
        self.trainer.should_stop = self.finished
        self.on_epoch(self)
