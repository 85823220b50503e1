"""Many small MLPs trained as one model, each on its own fold and with its own early stopping.

This is the one shortcut past Lightning: a study of a cohort trains thousands of networks on a few dozen people, where
a Trainer's own work would be nearly all of the time. AdamW, SGD and Rprop treat every weight on its own, so each
network takes the steps that `fit_decoder` would take for it.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from eegdl.data.splits import Fold
from eegdl.data.windows import Rows
from eegdl.errors import InputError
from eegdl.nn import MLP, Decoder
from eegdl.nn.heads import ACTIVATIONS
from eegdl.nn.pipeline import Pipeline
from eegdl.tasks.task import Task
from eegdl.training.callbacks import History
from eegdl.training.epoch_draws import epoch_order, epoch_seed
from eegdl.training.feature_cache import FeatureCache, apply
from eegdl.training.settings import Training

_MOST_VALUES = 1 << 22  # Features of the networks that train together.
_MOST_CURVES = 20  # Networks whose histories are kept.


class StackedBatch(NamedTuple):
    """The full batch of each network, padded to one length.

    Attributes:
        x: ``(networks, features, items)``.
        targets: ``(networks, items)``, standardised.
        weights: Each item's weight in the loss, in the shape of ``targets``. It is 0 in the padding.
        sizes: How many items each network has before the padding.
    """

    x: Tensor
    targets: Tensor
    weights: Tensor
    sizes: Sequence[int]


@dataclass(frozen=True)
class Member:
    """One trained network, with its outputs for all windows."""

    outputs: NDArray[np.float64]
    decoder: Callable[[], Decoder]
    selected: tuple[str, ...]
    history: History


@dataclass(frozen=True)
class _FittedStages:
    """A fold's pipeline, what it makes of all windows, and the fold's class weights and scale of the targets."""

    pipeline: Pipeline
    features: Tensor
    class_weights: Tensor
    selected: tuple[str, ...]
    targets: Tensor
    scale: Tensor


class Stack:
    """MLPs of one shape. Each starts as `MLP` would after ``torch.manual_seed`` of its seed."""

    def __init__(
        self, head: MLP, task: Task, widths: Sequence[int], seeds: Sequence[int], device: torch.device
    ) -> None:
        self.task = task
        self.activate = ACTIVATIONS[head.activation]()
        self.dropout = head.dropout
        self.seeds = seeds
        self.input_widths = widths[:-1]
        layout = []  # The fan-in and shape of each layer's weights, then of its bias.
        for fan_in, fan_out in itertools.pairwise(widths):
            layout += [(fan_in, (fan_out, fan_in)), (fan_in, (fan_out, 1))]
        sizes = [math.prod(shape) for _, shape in layout]
        generator = torch.Generator()
        draws = torch.stack([torch.rand(sum(sizes), generator=generator.manual_seed(seed)) for seed in seeds])
        self.weights = [
            ((2 * uniform - 1) / math.sqrt(fan_in)).view(-1, *shape).to(device).requires_grad_()
            for uniform, (fan_in, shape) in zip(draws.split(sizes, 1), layout, strict=True)
        ]

    def logits(self, x: Tensor, masks: Sequence[Tensor] = ()) -> Tensor:
        for layer, (weight, bias) in enumerate(zip(self.weights[::2], self.weights[1::2], strict=True)):
            if layer:
                x = self.activate(x)
            x = torch.baddbmm(bias, weight, x * masks[layer] if masks else x)
        return x

    def _dropout_masks(self, batch: StackedBatch, epoch: int) -> list[Tensor]:
        """The masks that each network would draw alone on a CPU, ``(networks, width, items)`` for each layer."""
        if not self.dropout:
            return []
        kept = 1 - self.dropout
        n_networks, _, n_items = batch.x.shape
        masks = [torch.zeros(n_networks, n_items, width) for width in self.input_widths]
        generator = torch.Generator()
        for network, (seed, size) in enumerate(zip(self.seeds, batch.sizes, strict=True)):
            generator.manual_seed(epoch_seed(seed, epoch))
            order = torch.from_numpy(epoch_order(seed, epoch, size))
            for mask, width in zip(masks, self.input_widths, strict=True):
                mask[network, order] = torch.empty(size, width).bernoulli_(kept, generator=generator)
        return [mask.to(batch.x.device).mT / kept for mask in masks]

    def _losses(self, batch: StackedBatch, masks: Sequence[Tensor] = ()) -> Tensor:
        logits = self.logits(batch.x, masks)
        return (self.task.stacked_losses(logits, batch.targets) * batch.weights).sum(1)

    def train(self, train: StackedBatch, validation: StackedBatch | None, settings: Training) -> tuple[Tensor, Tensor]:
        """End with each network at its best epoch.

        Returns:
            The training and validation losses, ``(epochs, 2, networks)``, and the epochs that each network trained for.
        """
        optimizer = settings.make_optimizer(self.weights, [])
        best_weights = [weight.detach().clone() for weight in self.weights]
        best_loss = torch.full((len(train.x),), math.inf, device=train.x.device)
        stale_epochs = torch.zeros_like(best_loss)
        epochs = torch.zeros_like(best_loss)
        curves = []
        for epoch in range(settings.max_epochs):
            optimizer.zero_grad()
            train_loss = self._losses(train, self._dropout_masks(train, epoch))
            train_loss.sum().backward()
            optimizer.step()
            with torch.no_grad():
                val_loss = train_loss if validation is None else self._losses(validation)
                active = stale_epochs < settings.patience
                improved = active if validation is None else active & (val_loss < best_loss)
                for best, weight in zip(best_weights, self.weights, strict=True):
                    torch.where(improved[:, None, None], weight, best, out=best)
                best_loss = torch.where(improved, val_loss, best_loss)
                stale_epochs = torch.where(improved, 0, stale_epochs + 1)
                epochs += active
                curves.append(torch.stack([train_loss, val_loss]))
            if not (stale_epochs < settings.patience).any():
                break
        self.weights = best_weights
        return torch.stack(curves).cpu(), epochs.long().cpu()


def fit_stacked(
    template: Decoder, cache: FeatureCache, folds: Sequence[Fold], settings: Training, seeds: Sequence[int]
) -> Iterator[Member]:
    """Train a copy of ``template`` on each fold. Its stages are fitted on each fold's own training windows."""
    head = template.head
    task = template.task
    assert isinstance(head, MLP)
    n_features = math.prod(template.pipeline.output.shape)
    widths = [n_features, *head.hidden, task.n_logits]
    stack_size = max(1, _MOST_VALUES // (n_features * len(cache.y)))
    stages_of_folds = _fit_stages(template, cache, folds, settings)
    for start in range(0, len(folds), stack_size):
        group = folds[start : start + stack_size]
        stages = list(itertools.islice(stages_of_folds, len(group)))
        train = _stacked_batch(stages, cache, [fold.train for fold in group])
        validation = None
        if len(group[0].validation):
            validation = _stacked_batch(stages, cache, [fold.validation for fold in group])
        stack = Stack(head, task, widths, seeds[start : start + stack_size], cache.device)
        curves, epochs = stack.train(train, validation, settings)
        features = torch.stack([fitted.features for fitted in stages]).mT.to(cache.device)
        logits = stack.logits(features).double().mT.cpu()
        if not logits.isfinite().all():
            raise InputError("Training diverged. Lower optimizer.lr, or scale the features.")
        for i, fitted in enumerate(stages):
            history = _history(curves[: epochs[i], :, i], validation is not None) if start + i < _MOST_CURVES else []
            decoder = functools.partial(_as_decoder, template, fitted, stack.weights, i)
            outputs = task.outputs(task.rescaled(logits[i], fitted.scale))
            yield Member(outputs.numpy(), decoder, fitted.selected, history)


def _fit_stages(
    template: Decoder, cache: FeatureCache, folds: Sequence[Fold], settings: Training
) -> Iterator[_FittedStages]:
    prepared = cache.features(template.pipeline)
    fitted_rows = None
    for fold in folds:
        if fold.train is not fitted_rows:  # The seeds of one hold-out share their stages.
            fitted_rows = fold.train
            pipeline = cache.fitted(template.pipeline, fold.train)
            features = apply(pipeline.finish, prepared, torch.device("cpu")).flatten(1)
            targets = cache.y[fold.train]
            class_weights = template.task.class_weights(targets, settings.class_weights)
            scale = template.task.target_scale(targets).float()
            fitted = _FittedStages(pipeline, features, class_weights, pipeline.selected(), targets, scale)
        yield fitted


def _stacked_batch(stages: Sequence[_FittedStages], cache: FeatureCache, rows_of_folds: Sequence[Rows]) -> StackedBatch:
    task = cache.windows.task
    features = []
    targets = []
    weights = []
    for fitted, rows in zip(stages, rows_of_folds, strict=True):
        y = cache.y[rows]
        window_weights = task.window_weights(y, fitted.class_weights)
        features.append(fitted.features[rows])
        targets.append(task.standardised(y, fitted.scale))
        weights.append(window_weights / window_weights.sum())

    def padded(tensors: list[Tensor]) -> Tensor:
        return pad_sequence(tensors, batch_first=True).to(cache.device)

    sizes = [len(rows) for rows in rows_of_folds]
    return StackedBatch(padded(features).mT.contiguous(), padded(targets), padded(weights), sizes)


def _history(losses: Tensor, validated: bool) -> History:
    history = []
    for epoch, (train_loss, val_loss) in enumerate(losses.tolist(), 1):
        row = {"epoch": epoch, "train_loss": train_loss}
        history.append({**row, "val_loss": val_loss} if validated else row)
    return history


def _as_decoder(template: Decoder, fitted: _FittedStages, weights: Sequence[Tensor], index: int) -> Decoder:
    decoder = template.fresh_copy().eval()
    decoder.pipeline.load_state_dict(fitted.pipeline.state_dict())
    decoder.fit_target_scale(fitted.targets)
    decoder.is_fitted = True
    with torch.no_grad():
        for parameter, stacked in zip(decoder.head.parameters(), weights, strict=True):
            parameter.copy_(stacked[index].view_as(parameter))
    return decoder
