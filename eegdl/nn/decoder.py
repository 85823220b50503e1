"""The decoder: stages and a head as one module."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

import torch
from torch import Tensor, nn

from eegdl.errors import InputError, check_choice
from eegdl.nn.alignment import SessionAlignment
from eegdl.nn.checkpoint import FORMAT, read_checkpoint, restore_part, store_part, write_checkpoint
from eegdl.nn.descriptions import Signal
from eegdl.nn.pipeline import Pipeline, batch_size
from eegdl.nn.stage import Batches, Head, Stage, fresh_copy, to_plain
from eegdl.tasks import TASKS, Task


@contextmanager
def evaluating(module: nn.Module) -> Iterator[None]:
    """Turn gradients, dropout and augmentation off, and afterwards give each submodule the mode that it had."""
    modes = {submodule: submodule.training for submodule in module.modules()}
    module.eval()
    try:
        with torch.no_grad():
            yield
    finally:
        for submodule, training in modes.items():
            submodule.training = training


class Decoder(nn.Module):
    """One module from raw windows to class probabilities, or to a number.

    Stages such as `Standardize` and `CSP` learn from the training windows before any gradient step.
    `eegdl.training.DecoderModule` sees to that. In a training loop of your own, call `fit_stages` first.

    Args:
        signal: The description of a raw window.
        classes: The class names, in the order of the probabilities. For a regression, a list of its output's name.
        stages: The steps from a raw window to features. They are built here.
        head: The classifier.
        metadata: Plain values to be kept in the checkpoint.
        task: ``classification``, or ``regression`` for one output in the unit of the targets.

    Attributes:
        is_fitted: Whether `fit_stages` has run, stored weights have been loaded, or there is nothing to fit.
        pretrained: Whether each fold of a run is to start from these weights, as with ``init_from``.
    """

    _slope: Tensor
    _offsets: Tensor
    _target_scale: Tensor  # Of a regression: the mean and the standard deviation of the training targets.

    def __init__(
        self,
        signal: Signal,
        classes: Sequence[str],
        stages: Iterable[Stage],
        head: Head,
        metadata: Mapping[str, Any] | None = None,
        task: str = "classification",
    ) -> None:
        super().__init__()
        self.signal = signal
        self.classes = tuple(map(str, classes))
        self.metadata = dict(metadata or {})
        check_choice("task", task, TASKS)
        self.task: Task = TASKS[task](self.classes)
        if not self.task.has_classes and len(self.classes) != 1:
            raise InputError(f"A regression has one output, such as ['age'], not {list(self.classes)}.")
        if self.task.has_classes and not 2 <= len(set(self.classes)) == len(self.classes):
            raise InputError(f"A decoder needs two or more different classes, not {list(self.classes)}.")
        if not isinstance(head, Head):
            raise InputError(f"{head!r} is not a head. Use eegdl.nn.MLP, or subclass eegdl.nn.Head.")
        n_outputs = len(self.task.output_names)
        self._pipeline = Pipeline(signal, stages)
        self.head = head.build(self._pipeline.output, n_outputs)
        self.register_buffer("_slope", torch.ones(()))
        self.register_buffer("_offsets", torch.zeros(n_outputs))
        if not self.task.has_classes:
            self.register_buffer("_target_scale", torch.tensor([0.0, 1.0]))
        self.is_fitted = self.task.has_classes and not (self.pipeline.needs_fitting or self.head_needs_fitting)
        self.pretrained = False

    @property
    def pipeline(self) -> Pipeline:
        """The stages as one module."""
        return self._pipeline  # Stored weights are keyed by the name with the underscore.

    @property
    def stages(self) -> list[Stage]:
        """The built stages, in order."""
        return list(self.pipeline.built)

    @property
    def head_needs_fitting(self) -> bool:
        return self.head._fitted

    def forward(self, x: Tensor) -> Tensor:
        """Map ``(..., channels, time)`` in microvolts, margins included, to ``(..., classes)`` probabilities.

        A regression gives ``(..., 1)``. Each channel's mean over the window is removed first. Give float64 if the
        offsets are large.
        """
        return self.task.outputs(self.logits(x))

    def logits(self, x: Tensor) -> Tensor:
        """As `forward`, but before the softmax: what a loss such as cross-entropy takes."""
        if self.training and torch.is_grad_enabled() and not self.is_fitted:
            warnings.warn(
                "This decoder has stages or a head that must be fitted on the training windows. Call "
                "decoder.fit_stages(x, y) before training it, or train it with eegdl.training.DecoderModule.",
                stacklevel=2,
            )
        prepared = self.pipeline.prepare(x)
        batch = prepared.reshape(-1, *self.pipeline.prepared.shape)
        logits = self.logits_of_prepared(batch)
        return logits.reshape(*x.shape[:-2], logits.shape[-1])

    def fit_stages(self, x: Tensor, y: Tensor) -> Self:
        """Fit what learns without gradients: scalers, spatial filters, selection, and the start of the head.

        Args:
            x: Training windows only, ``(windows, channels, time)`` in microvolts, on any device.
            y: Their class indices or numbers, ``(windows,)``.
        """
        x = torch.as_tensor(x)
        y = self.task.checked_targets(y)
        if x.ndim != 3 or len(x) != len(y):
            raise InputError(f"{len(y)} targets need ({len(y)}, channels, time) windows, not {tuple(x.shape)}.")
        self.fit_prepared(self.prepare(x), y)
        return self

    # The steps of the methods above, for training code that keeps intermediate results.

    def prepare(self, x: Tensor) -> Tensor:
        """`Pipeline.prepare` of any number of training windows, a batch at a time on the decoder's device."""
        if not x.isfinite().all():
            raise InputError("The training windows hold NaN or infinite values. Leave those windows out.")
        batches = x.split(batch_size(self.signal.shape))
        with evaluating(self):
            return torch.cat([self.pipeline.prepare(batch.to(self._slope.device)) for batch in batches])

    def fit_prepared(self, prepared: Tensor, y: Tensor) -> None:
        y = y.to(prepared.device)
        with evaluating(self):
            self.fit_target_scale(y)
            self.pipeline.fit(prepared, self.task.strata(y))
            if self.head_needs_fitting:
                batches = prepared.split(batch_size(prepared.shape[1:]))
                self.head.fit(torch.cat([self.pipeline.finish(batch) for batch in batches]), self.standardised(y))
        self.is_fitted = True

    def fit_target_scale(self, y: Tensor) -> None:
        if not self.task.has_classes:
            self._target_scale.copy_(torch.stack([y.mean(), y.std()]))

    @property
    def output_unit(self) -> float:
        """The size of a typical output."""
        return 1.0 if self.task.has_classes else float(self._target_scale[1])

    def standardised(self, values: Tensor) -> Tensor:
        """Targets or logits in the units of the head: for a regression, standard deviations from the training mean."""
        if self.task.has_classes:
            return values
        mean, deviation = self._target_scale.to(values.device)
        return ((values - mean) / deviation).to(mean.dtype)

    def fit_head(self, features: Tensor, y: Tensor, batches: Batches) -> None:
        """Set the head's start from a sample of the training windows' features, or if it can from all ``batches``."""
        self.head._fit_on_all(features, self.standardised(y), self._for_head(batches))

    def adapt_head(self, batches: Batches, others: Batches | None = None) -> None:
        """Move a trained head towards new training windows, if it has a closed form for that.

        ``others`` are the other people's windows that it was trained on, if they are at hand.
        """
        if others is None:
            self.head._adapt(self._for_head(batches))
        else:
            self.head._personalise(self._for_head(batches), self._for_head(others))

    def _for_head(self, batches: Batches) -> Batches:
        return lambda: ((x, self.standardised(y)) for x, y in batches())

    def logits_of_prepared(self, prepared: Tensor) -> Tensor:
        return self.logits_of_features(self.pipeline.finish(prepared))

    def logits_of_features(self, features: Tensor) -> Tensor:
        logits = self._slope * self.head(features) + self._offsets
        return logits if self.task.has_classes else self._target_scale[0] + self._target_scale[1] * logits

    def member_logits(self, features: Tensor) -> Tensor:
        """``(windows, members, classes)``: the uncalibrated logits of each network in the head."""
        return self.head._members(features)

    def set_calibration(self, slope: float = 1.0, offsets: Sequence[float] | float = 0.0) -> None:
        """From now on, the logits are ``slope`` times the head's, plus ``offsets``."""
        self._slope.fill_(slope)
        self._offsets.copy_(torch.tensor(offsets))

    def fresh_copy(self) -> Self:
        """The same architecture, with nothing fitted or trained."""
        stages = [fresh_copy(stage) for stage in self.stages]
        return type(self)(self.signal, self.classes, stages, fresh_copy(self.head), **self._task_argument())

    @property
    def alignment(self) -> SessionAlignment | None:
        """Its first stage, if it was trained on aligned sessions."""
        first = next(iter(self.stages), None)
        return first if isinstance(first, SessionAlignment) else None

    def with_alignment(self, alignment: SessionAlignment | None) -> Self:
        """A copy on the CPU that has this alignment, or none, in place of its own."""
        stored = self.stored()
        first = [] if alignment is None else [store_part(alignment, weights=True)]
        stored["stages"] = [*first, *stored["stages"][self.alignment is not None :]]
        return self._restore(stored).eval()

    def _task_argument(self) -> dict[str, Any]:
        return {} if self.task.has_classes else {"task": self.task.name}

    # Checkpoints

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *args: Any, **kwargs: Any) -> None:
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)
        if f"{prefix}_slope" in state_dict:
            self.is_fitted = True

    def stored(self, weights: bool = True) -> dict[str, Any]:
        """The content of a checkpoint: tensors and plain values."""
        stored = {
            "format": 1,
            "signal": to_plain(asdict(self.signal)),
            "classes": list(self.classes),
            "stages": [store_part(stage, weights) for stage in self.stages],
            "head": store_part(self.head, weights),
            "calibration": [float(self._slope), self._offsets.tolist()],
            "metadata": to_plain(self.metadata),
        }
        if not self.task.has_classes:
            stored |= {"format": FORMAT, "task": self.task.name, "target_scale": self._target_scale.tolist()}
        return stored

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint that `load` opens with no config and no data."""
        write_checkpoint(Path(path), self.stored())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Open a checkpoint on the CPU, in evaluation mode.

        Nothing is unpickled or imported. If the decoder has stages of your own, import their module first.

        Args:
            path: A file from `save`, a run folder, or a checkpoint that Lightning wrote of a ``DecoderModule``.
        """
        file = Path(path) / "model.ckpt" if Path(path).is_dir() else Path(path)
        stored = read_checkpoint(file)
        try:
            return cls._restore(stored).eval()
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        except (KeyError, TypeError, ValueError, RuntimeError) as error:
            raise InputError(f"{file} is damaged ({type(error).__name__}: {error}). Restore it from a copy.") from error

    @classmethod
    def _restore(cls, stored: Mapping[str, Any]) -> Self:
        stages = [restore_part(entry, Stage) for entry in stored["stages"]]
        head = restore_part(stored["head"], Head)
        task = {"task": stored["task"]} if "task" in stored else {}
        decoder = cls(Signal(**stored["signal"]), stored["classes"], stages, head, stored["metadata"], **task)
        if "state_dict" in stored:
            decoder.load_state_dict(stored["state_dict"])
            return decoder
        for part, entry in zip([*stages, head], [*stored["stages"], stored["head"]], strict=True):
            part.load_state_dict(entry["state"])
        if "calibration" in stored:
            decoder.set_calibration(*stored["calibration"])
        if "target_scale" in stored:
            decoder._target_scale.copy_(torch.tensor(stored["target_scale"]))
        decoder.is_fitted = True
        return decoder
