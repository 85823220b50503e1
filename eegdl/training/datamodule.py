"""The Lightning data module."""

import math
import os
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from numbers import Real
from typing import Any, Self

import mne
import numpy as np
import pandas as pd
import pytorch_lightning as pl
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from eegdl.data.continuous import windows_of
from eegdl.data.lazy_windows import Cuts
from eegdl.data.splits import Fold, validation_fold
from eegdl.data.store import Store
from eegdl.data.windows import Rows, Windows
from eegdl.errors import InputError, check_count
from eegdl.files import cache_home
from eegdl.nn import Decoder, Signal
from eegdl.nn.pipeline import Step
from eegdl.nn.pipeline import batch_size as block_size
from eegdl.training.batches import FeatureBatch, FoldFeatures
from eegdl.training.epoch_draws import epoch_order
from eegdl.training.feature_cache import FeatureCache
from eegdl.training.prefetch import in_parts, take

Batch = FeatureBatch | tuple[Tensor, Tensor]


class _Loader:
    """Batches that are made when they are asked for. Lightning tells its ``sampler`` each epoch's number."""

    def __init__(self, batches: Callable[[int], Iterator[Batch]], length: int) -> None:
        self._batches = batches
        self._length = length
        self._epoch = 0
        self.sampler = self
        self.batch_sampler = None

    def set_epoch(self, epoch: int) -> None:
        self._epoch = epoch

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[Batch]:
        epoch = self._epoch
        self._epoch += 1
        yield from self._batches(epoch)


class WindowsDataModule(pl.LightningDataModule):
    """Raw windows and their targets, split into training, validation and test.

    Its loaders give ``(windows, targets)``. While it serves a `DecoderModule` in ``Trainer.fit``, it runs the stages
    that training does not change only once, and gives their output in place of the raw windows. A subclass with steps
    of its own gets the raw windows. Under DDP the processes split each batch, so ``batch_size`` is the total.

    Args:
        x: ``(windows, channels, time)`` in microvolts, margins included.
        y: Class indices, ``(windows,)``; or numbers, for a regression.
        validation: The rows to validate on; or a share, which takes the last windows of each class. An array does not
            say which windows overlap: if some do, give the rows, or use `from_recordings`.
        test: The rows for ``Trainer.test`` and ``Trainer.predict``.
        train: The rows to train on. By default, all the others.
        batch_size: Windows in a training step, or ``None`` for all of them.
        seed: Of the order of the training windows, which differs from epoch to epoch.

    Attributes:
        signal, classes: After `from_recordings`, the first two arguments of a `eegdl.nn.Decoder` for these windows.
    """

    signal: Signal
    classes: tuple[str, ...]

    def __init__(
        self,
        x: ArrayLike | Tensor | Cuts,
        y: ArrayLike | Tensor,
        *,
        validation: float | ArrayLike = 0.15,
        test: ArrayLike = (),
        train: ArrayLike | None = None,
        batch_size: int | None = 64,
        seed: int = 0,
    ) -> None:
        super().__init__()
        self.x = x if isinstance(x, Cuts) else _as_array(x)
        self.y = _as_array(y)
        if len(self.x.shape) != 3 or self.y.shape != self.x.shape[:1]:
            raise InputError(
                f"x is (windows, channels, time) and y is (windows,), not {self.x.shape} and {self.y.shape}."
            )
        if self.y.dtype.kind not in "biuf":
            raise InputError("y holds class indices, such as 0 and 1, and not the classes' names.")
        self.train_rows, self.validation_rows, self.test_rows = _split_rows(self.y, train, validation, test)
        self.batch_size = len(self.train_rows) if batch_size is None else batch_size
        check_count("batch_size, unless it is None,", self.batch_size)
        self.seed = seed
        self.windows: Windows | None = None
        self._store: Store | None = None
        self._cache: FeatureCache | None = None
        self._served: FoldFeatures | None = None
        self._raw: Collection[str] = ()

    @classmethod
    def from_recordings(
        cls,
        recordings: str | os.PathLike[str] | mne.io.BaseRaw | Sequence[mne.io.BaseRaw],
        events: Mapping[object, object] | None = None,
        *,
        tmin: float = 0.0,
        tmax: float = 0.8,
        margin: float = 0.5,
        step: float | None = None,
        channels: Sequence[str] | None = None,
        validation: float = 0.15,
        batch_size: int | None = 64,
        seed: int = 0,
    ) -> Self:
        """Cut windows from continuous recordings. No raw sample is in both training and validation.

        Args:
            recordings: MNE recordings, or the path of a file, folder, glob or table of recordings.
            events: Marker to class. Markers named ``target`` and ``nontarget`` need none.
            tmin, tmax, margin: The window around each marker, in seconds.
            step: Slide windows of that length by this many seconds through the annotations instead.
            channels: By default, the good EEG channels that all recordings have.
            validation: The share to validate on: whole subjects or recordings if there are three or more, and
                otherwise a stretch of time.
            batch_size, seed: As for the class.
        """
        store = Store(cache_home())
        windows = windows_of(recordings, events, tmin, tmax, margin, step, channels, store)
        datamodule = cls._of_windows(windows, validation_fold(windows.table, validation, seed), batch_size, seed)
        datamodule._store = store
        return datamodule

    @classmethod
    def from_fold(cls, cache: FeatureCache, fold: Fold, batch_size: int | None, seed: int) -> Self:
        """The data of one fit of a run, without the fold's test rows."""
        datamodule = cls._of_windows(cache.windows, fold, batch_size, seed)
        datamodule._cache = cache
        return datamodule

    @classmethod
    def _of_windows(cls, windows: Windows, fold: Fold, batch_size: int | None, seed: int) -> Self:
        datamodule = cls(
            windows.x, windows.y, train=fold.train, validation=fold.validation, batch_size=batch_size, seed=seed
        )
        datamodule.signal = windows.signal
        datamodule.classes = windows.classes
        datamodule.windows = windows
        return datamodule

    # What DecoderModule calls before its first step.

    def serve(self, decoder: Decoder, device: torch.device, raw: Collection[str] = ()) -> FoldFeatures:
        """Give this decoder's features until the fit ends. A decoder that is not fitted is fitted first.

        The loaders that ``raw`` names, ``train`` and ``validation``, still give raw windows.
        """
        self._raw = raw
        if self._served is not None and self._served.decoder is decoder:
            return self._served
        cache = self._cache or FeatureCache(self._windows_for(decoder), device, self._store)
        served = FoldFeatures(decoder, cache, self.train_rows, self.validation_rows, device)
        if not decoder.is_fitted:
            decoder.fit_prepared(cache.examples(decoder.pipeline, self.train_rows), served.for_head())
        self._served = served
        return served

    def _windows_for(self, decoder: Decoder) -> Windows:
        if self.windows is not None:
            if (decoder.signal, decoder.classes) != (self.signal, self.classes):
                raise InputError(
                    f"The decoder takes {decoder.signal} with the classes {decoder.classes}, and these data are "
                    f"{self.signal} with {self.classes}. Build it as Decoder(data.signal, data.classes, ...)."
                )
            return self.windows
        decoder.task.checked_targets(self.y)
        if not np.isfinite(np.asarray(self.x)).all():
            raise InputError("The windows hold NaN or infinite values. Leave those windows out.")
        table = pd.DataFrame({"label": decoder.task.labels(self.y)})
        return Windows(self.x, table, decoder.signal, decoder.classes, task_type=type(decoder.task))

    # Lightning's hooks.

    def teardown(self, stage: str) -> None:
        if self._served is not None:
            self._served.forget()  # Now, as Lightning's loaders hold on to it, and a worker may end with no clean-up.
        self._served = None

    def on_exception(self, exception: BaseException) -> None:
        self.teardown("fit")

    def train_dataloader(self) -> Any:
        return _Loader(self._training_batches, math.ceil(len(self.train_rows) / self.batch_size))

    def val_dataloader(self) -> Any:
        """The loader of the validation windows.

        The processes share the windows, unless the module has steps of its own, which may log unreduced values.
        """
        if not len(self.validation_rows):
            return []
        if self._served is None or "validation" in self._raw:
            return self._raw_loader(self.validation_rows)
        served = self._served
        rank, n_processes = self._place()
        positions = len(self.train_rows) + np.arange(len(self.validation_rows))
        size = served.block_size
        if served.decoder.task.run_length == 1:  # Otherwise a window's loss depends on the others in its batch.
            size = min(size, max(1, len(positions) // n_processes))
        blocks = in_parts(positions, size)
        if len(blocks) >= n_processes:  # Otherwise each takes all, as none may be left without.
            blocks = blocks[rank::n_processes]

        def batches(epoch: int) -> Iterator[Batch]:
            for x, y in served.batches(np.concatenate(blocks), size):
                yield FeatureBatch(x, y, served.remaining, served.is_raw)

        return _Loader(batches, len(blocks))

    def _place(self) -> tuple[int, int]:
        """This process's rank, and the number of processes."""
        return (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)

    def test_dataloader(self) -> Any:
        if not len(self.test_rows):
            raise InputError("This WindowsDataModule has no test windows. Give their rows as test=.")
        return self._raw_loader(self.test_rows)

    def predict_dataloader(self) -> Any:
        return self.test_dataloader()

    def _raw_loader(self, rows: Rows) -> _Loader:
        size = block_size(self.x.shape[1:])
        return _Loader(lambda epoch: self._raw_batches(rows, size), math.ceil(len(rows) / size))

    def _raw_batches(self, rows: Rows, size: int) -> Iterator[tuple[Tensor, Tensor]]:
        for part in in_parts(rows, size):
            yield take(self.x, part), take(self.y, part)

    def _training_batches(self, epoch: int) -> Iterator[Batch]:
        run_length = self._served.decoder.task.run_length if self._served else 1
        order = epoch_order(self.seed, epoch, len(self.train_rows), run_length)
        if self._served is None:
            yield from self._raw_batches(self.train_rows[order], self.batch_size)
            return
        rank, n_processes = self._place()
        shares = []
        loss_scales = []
        for batch in in_parts(order, self.batch_size):
            share = batch[rank::n_processes] if run_length == 1 else np.array_split(batch, n_processes)[rank]
            loss_scales.append(n_processes * len(share) / len(batch))
            # A process that is left no window of a batch still has to take the step, with a loss of 0.
            shares.append(share if len(share) else batch[:1])
        served = self._served
        read = served.raw_batches if "train" in self._raw else served.batches
        remaining: Step = served.decoder.pipeline if "train" in self._raw else served.remaining
        for (x, y), loss_scale in zip(read(np.concatenate(shares), len(shares[0])), loss_scales, strict=True):
            yield FeatureBatch(x, y, remaining, "train" in self._raw or served.is_raw, loss_scale)


def _as_array(values: ArrayLike | Tensor) -> Any:
    return values.detach().cpu().numpy() if isinstance(values, Tensor) else np.asarray(values)


def _checked_rows(name: str, rows: ArrayLike, n_windows: int) -> Rows:
    indices = _as_array(rows)
    if indices.dtype == bool and indices.shape == (n_windows,):
        return np.flatnonzero(indices)
    if indices.shape == (0,):
        return indices.astype(np.intp)
    if indices.ndim != 1 or indices.dtype.kind not in "iu" or indices.min() < 0 or indices.max() >= n_windows:
        raise InputError(f"{name} is a list of row numbers from 0 to {n_windows - 1}.")
    return indices.astype(np.intp)


def _last_of_each_class(y: Rows, rows: Rows, share: float) -> Rows:
    if not 0 <= share < 1:
        raise InputError(f"validation is a share from 0 to under 1, or a list of rows, not {share}.")
    values = np.unique(y)
    are_class_indices = np.array_equal(values, np.arange(len(values))) and len(values) < len(y)
    if not are_class_indices:
        y = np.zeros_like(y)
    tails = [rows[:0]]
    for target in np.unique(y[rows]):
        members = rows[y[rows] == target]
        count = min(math.ceil(share * len(members)), len(members) - 1)
        tails.append(members[len(members) - count :])
    return np.sort(np.concatenate(tails))


def _split_rows(
    y: Rows, train: ArrayLike | None, validation: float | ArrayLike, test: ArrayLike
) -> tuple[Rows, Rows, Rows]:
    """The training, validation and test rows, checked to have none in common."""
    test_rows = _checked_rows("test", test, len(y))
    others = np.setdiff1d(np.arange(len(y)), test_rows)
    train_rows = others if train is None else _checked_rows("train", train, len(y))
    if isinstance(validation, Real):
        validation_rows = _last_of_each_class(y, train_rows, float(validation))
    else:
        validation_rows = _checked_rows("validation", validation, len(y))
    if train is None or isinstance(validation, Real):
        train_rows = train_rows[~np.isin(train_rows, validation_rows)]
    held_out = np.concatenate([validation_rows, test_rows])
    if np.isin(train_rows, held_out).any() or np.isin(validation_rows, test_rows).any():
        raise InputError("train, validation and test have rows in common. A window can be in only one of them.")
    if not len(train_rows):
        raise InputError("No window is left to train on.")
    return train_rows, validation_rows, test_rows
