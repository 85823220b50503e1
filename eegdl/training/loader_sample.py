"""Fitting a decoder's stages from any data loader, in bounded memory."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import torch
from torch import Tensor

from eegdl.errors import InputError
from eegdl.nn import Decoder
from eegdl.nn.examples import Examples

_MOST_VALUES = 1 << 26  # Of the prepared windows that are kept: 256 MB.


def windows_and_targets(batch: Any) -> tuple[Tensor, Tensor]:
    """The first two parts of a batch. Any more, such as braindecode's crop indices, are ignored."""
    parts = [] if isinstance(batch, Tensor | Mapping) or not isinstance(batch, Iterable) else list(batch)
    if len(parts) < 2 or not all(isinstance(part, Tensor) for part in parts[:2]):
        raise InputError(
            f"A batch is a pair of tensors, (raw windows, class indices), and this loader gives a "
            f"{type(batch).__name__} that is none. Use TensorDataset(x, y), or eegdl.training.WindowsDataModule."
        )
    return parts[0], parts[1]


def _batches(loader: Iterable[Any]) -> Iterator[tuple[Tensor, Tensor]]:
    if isinstance(loader, Iterator):
        raise InputError("The training data are read once before the first step, so give a loader, not an iterator.")
    return map(windows_and_targets, loader)


def targets_of(decoder: Decoder, loader: Iterable[Any]) -> Tensor:
    """All the loader's targets, from one pass over it."""
    return _joined_targets(decoder, [y for _, y in _batches(loader)])


def fit_from_loader(decoder: Decoder, loader: Iterable[Any]) -> Tensor:
    """Fit the decoder's stages in one pass over the loader, and return all its targets.

    Whenever the prepared windows outgrow their memory, every second one of each class is dropped, and from then on
    half as many are kept. So the sample stays spread over the whole pass, and loses no class.
    """
    targets: list[Tensor] = []
    seen: dict[int, int] = {}
    kept: list[tuple[Tensor, int, int]] = []  # A prepared window, its target, and its number within its class.
    stride = 1
    for x, y in _batches(loader):
        if y.shape != x.shape[:1]:
            raise InputError(
                f"Targets are one class index or number for each window, not of the shape {tuple(y.shape)}."
            )
        if not targets:
            decoder.note_amplitude(x)
        targets.append(y)
        for window, target in zip(decoder.prepare(x), y.tolist(), strict=True):
            group = 0 if decoder.task.takes_numbers else target
            number = seen[group] = seen.get(group, -1) + 1
            if number % stride == 0:
                kept.append((window.clone(), target, number))
        while len(kept) > 2 * len(seen) and len(kept) * kept[0][0].numel() > _MOST_VALUES:
            stride *= 2
            kept = [entry for entry in kept if entry[2] % stride == 0]
    all_targets = _joined_targets(decoder, targets)
    windows, kept_targets, _ = zip(*kept, strict=True)
    decoder.fit_prepared(Examples.of(torch.stack(windows), torch.tensor(kept_targets, dtype=all_targets.dtype)))
    return all_targets


def _joined_targets(decoder: Decoder, targets: list[Tensor]) -> Tensor:
    if not targets:
        raise InputError("The training loader gives no batch.")
    return decoder.task.checked_targets(torch.cat(targets).cpu())
