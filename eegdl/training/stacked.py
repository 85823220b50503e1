"""Many small MLPs trained as one model, each on its own fold and with its own early stopping.

AdamW and Rprop treat every weight on its own, so each network takes the steps that it would take alone.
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
from torch.nn.functional import dropout, one_hot
from torch.nn.utils.rnn import pad_sequence

from eegdl.data.splits import Fold
from eegdl.errors import InputError
from eegdl.nn import MLP, Decoder
from eegdl.nn.heads import ACTIVATIONS
from eegdl.nn.pipeline import Pipeline
from eegdl.training.feature_cache import Prepared, apply, class_weights
from eegdl.training.fit import History
from eegdl.training.settings import Training

_VALUES = 1 << 22  # Features of the networks that train together.
_CURVES = 20  # Networks whose curves are kept.


class Part(NamedTuple):
    """Each network's ``(features, items)``, and ``(classes, items)``: an item's weight in the loss, at its class."""

    x: Tensor
    targets: Tensor


@dataclass(frozen=True)
class Member:
    """One trained network, with its probabilities for all windows."""

    probabilities: NDArray[np.float64]
    decoder: Callable[[], Decoder]
    selected: tuple[str, ...]
    history: History


class Stack:
    """MLPs of one shape. Each starts as `MLP` would after ``torch.manual_seed`` of its seed."""

    def __init__(self, head: MLP, widths: Sequence[int], seeds: Sequence[int], device: torch.device) -> None:
        self.activate, self.dropout = ACTIVATIONS[head.activation](), head.dropout
        shapes = [(before, after, size) for before, after in itertools.pairwise(widths) for size in (before, 1)]
        sizes, generator = [after * size for _, after, size in shapes], torch.Generator()
        draws = torch.stack([torch.rand(sum(sizes), generator=generator.manual_seed(seed)) for seed in seeds])
        self.weights = [
            ((2 * own - 1) / math.sqrt(before)).view(-1, after, size).to(device).requires_grad_()
            for own, (before, after, size) in zip(draws.split(sizes, 1), shapes, strict=True)
        ]

    def logits(self, x: Tensor, training: bool = False) -> Tensor:
        for i, (weight, bias) in enumerate(zip(self.weights[::2], self.weights[1::2], strict=True)):
            x = torch.baddbmm(bias, weight, dropout(self.activate(x) if i else x, self.dropout, training))
        return x

    def _losses(self, part: Part, training: bool) -> Tensor:
        return -(self.logits(part.x, training).log_softmax(1) * part.targets).sum((1, 2))

    def train(self, train: Part, validation: Part | None, settings: Training) -> tuple[Tensor, Tensor]:
        """End with each network at its best epoch. Returns ``(epochs, 2, networks)`` losses, and where each stopped."""
        optimizer, best = settings.make_optimizer(self.weights, []), [w.detach().clone() for w in self.weights]
        lowest = torch.full((len(train.x),), math.inf, device=train.x.device)
        waited, epochs, curves = torch.zeros_like(lowest), torch.zeros_like(lowest), []
        for _ in range(settings.max_epochs):
            optimizer.zero_grad()
            losses = self._losses(train, training=True)
            losses.sum().backward()
            optimizer.step()
            with torch.no_grad():
                watched = losses if validation is None else self._losses(validation, training=False)
                going = waited < settings.patience
                better = going & ((watched < lowest) | (validation is None))
                for kept, now in zip(best, self.weights, strict=True):
                    torch.where(better[:, None, None], now, kept, out=kept)
                lowest, waited, epochs = watched.where(better, lowest), (waited + 1) * ~better, epochs + going
                curves.append(torch.stack([losses, watched]))
            if not (waited < settings.patience).any():
                break
        self.weights = best
        return torch.stack(curves).cpu(), epochs.long().cpu()


def _part(x: Sequence[Tensor], y: Tensor, rows: Sequence[NDArray[np.intp]], weights: Sequence[Tensor]) -> Part:
    targets = [one_hot(y[own], len(each)) * each for own, each in zip(rows, weights, strict=True)]
    taken = [features[own] for features, own in zip(x, rows, strict=True)]
    return Part(
        *(pad_sequence(own, batch_first=True).mT.contiguous() for own in (taken, [t / t.sum() for t in targets]))
    )


def _decoder(template: Decoder, pipeline: Pipeline, weights: Sequence[Tensor], index: int) -> Decoder:
    decoder = template.fresh_copy().eval()
    decoder.pipeline.load_state_dict(pipeline.state_dict())
    with torch.no_grad():
        for parameter, stacked in zip(decoder.head.parameters(), weights, strict=True):
            parameter.copy_(stacked[index].view_as(parameter))
    return decoder


def fit_stacked(
    template: Decoder, data: Prepared, folds: Sequence[Fold], settings: Training, seeds: Sequence[int]
) -> Iterator[Member]:
    """Train a copy of ``template`` on each fold. Its stages are fitted on each fold's own training windows."""
    head, cpu, n_classes = template.head, torch.device("cpu"), len(template.classes)
    assert isinstance(head, MLP)
    width, items = math.prod(template.pipeline.output.shape), data.by(template.pipeline)
    size, last = max(1, _VALUES // (width * len(data.y))), None
    for start in range(0, len(folds), size):
        group, fitted = folds[start : start + size], []
        for fold in group:
            if fold.train is not last:  # The seeds of one hold-out share their stages.
                last, pipeline = fold.train, template.pipeline.fresh_copy().eval()
                data.fit(pipeline, fold.train)
                weights = class_weights(data.y[fold.train], n_classes, settings.class_weights)
                own = pipeline, apply(pipeline.finish, items, cpu).flatten(1), weights, pipeline.selected()
            fitted.append(own)
        pipelines, x, each, selected = zip(*fitted, strict=True)
        train, validation = (
            Part(*(t.to(data.device) for t in _part(x, data.y, rows, each))) if len(rows[0]) else None
            for rows in ([fold.train for fold in group], [fold.validation for fold in group])
        )
        assert train is not None
        torch.manual_seed(seeds[start])
        stack = Stack(head, [width, *head.hidden, n_classes], seeds[start : start + size], data.device)
        curves, epochs = stack.train(train, validation, settings)
        probabilities = stack.logits(torch.stack(x).mT.to(data.device)).double().softmax(1).mT.cpu().numpy()
        if not np.isfinite(probabilities).all():
            raise InputError("Training diverged. Lower optimizer.lr, or scale the features.")
        names = ["train_loss", "val_loss"][: 1 if validation is None else 2]
        for i in range(len(group)):
            shown = curves[: epochs[i], :, i].tolist() if start + i < _CURVES else []
            history = [{"epoch": n + 1, **dict(zip(names, row, strict=False))} for n, row in enumerate(shown)]
            decoder = functools.partial(_decoder, template, pipelines[i], stack.weights, i)
            yield Member(probabilities[i], decoder, selected[i], history)
