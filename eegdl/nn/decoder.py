"""The decoder: stages and a head as one module."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Self

import torch
from torch import Tensor, nn

from eegdl.client.scale import amplitude_of, some_rows
from eegdl.descriptions import Signal
from eegdl.electrodes import Point, canonical
from eegdl.errors import InputError, listing
from eegdl.nn.alignment import SessionAlignment, guessed_covariance
from eegdl.nn.checkpoint import FORMAT, read_checkpoint, restore_part, store_part, write_checkpoint
from eegdl.nn.discriminant import Discriminant
from eegdl.nn.examples import Examples
from eegdl.nn.moments import Moments
from eegdl.nn.pipeline import Pipeline, batch_size
from eegdl.nn.scalp import Interpolate
from eegdl.nn.stage import Head, Stage, fresh_copy, to_plain
from eegdl.pretrained import is_shipped, model_path
from eegdl.tasks import Classification
from eegdl.tasks.task import Task, task_named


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
        task: ``classification``, ``regression`` for one output in the unit of the targets, or a class of your own.

    Attributes:
        is_fitted: Whether `fit_stages` has run, stored weights have been loaded, or there is nothing to fit.
        pretrained: Whether each fold of a run is to start from these weights, as with ``init_from``.
        has_new_head: Whether those weights are for other targets, so that each fold starts the head anew.

    Example:
        >>> import torch
        >>> from eegdl import nn
        >>> signal = nn.Signal(["Cz", "Pz"], sfreq=256, n_times=256)
        >>> decoder = nn.Decoder(signal, ["no", "yes"], [nn.Butterworth(1, 20), nn.Resample(64)], nn.MLP([16]))
        >>> decoder(torch.randn(5, 2, 256)).shape
        torch.Size([5, 2])
    """

    has_new_head = False
    _slope: Tensor
    _offsets: Tensor
    _target_scale: Tensor  # See `Task.target_scale`.

    def __init__(
        self,
        signal: Signal,
        classes: Sequence[str],
        stages: Iterable[Stage],
        head: Head,
        metadata: Mapping[str, Any] | None = None,
        task: str | type[Task] = "classification",
    ) -> None:
        super().__init__()
        self.signal = signal
        self.classes = tuple(map(str, classes))
        self.metadata = dict(metadata or {})
        self.task = task_named(task)(self.classes)
        self.task.check_output_names()
        if not isinstance(head, Head):
            raise InputError(f"{head!r} is not a head. Use eegdl.nn.MLP, or subclass eegdl.nn.Head.")
        self._pipeline = Pipeline(signal, stages)
        self.head = head.build(self._pipeline.output, self.task.n_logits)
        self.register_buffer("_slope", torch.ones(()))
        self.register_buffer("_offsets", torch.zeros(self.task.n_logits))
        scale = self.task.target_scale()
        self.register_buffer("_target_scale", scale, persistent=len(scale) > 0)
        self.register_load_state_dict_pre_hook(_note_stored_weights)
        self.is_fitted = not (self.pipeline.needs_fitting or self.head._fitted or len(scale))
        self.pretrained = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Unpickle. In an older pickle, only a regression has a target scale."""
        super().__setstate__(state)
        if not hasattr(self, "_target_scale"):
            self.register_buffer("_target_scale", self.task.target_scale().to(self._slope), persistent=False)

    @property
    def pipeline(self) -> Pipeline:
        """The stages as one module."""
        return self._pipeline  # Stored weights are keyed by the name with the underscore.

    @property
    def stages(self) -> list[Stage]:
        """The built stages, in order."""
        return list(self.pipeline.built)

    def forward(self, x: Tensor) -> Tensor:
        """Map ``(..., channels, time)`` in microvolts, margins included, to ``(..., classes)`` probabilities.

        A regression gives ``(..., 1)``. Each channel's mean over the window is removed first. Give float64 if the
        offsets are large.
        """
        return self.task.outputs(self.logits(x))

    def logits(self, x: Tensor) -> Tensor:
        """The outputs of `forward` before the softmax, which a loss such as cross-entropy takes."""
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
        self.fit_prepared(Examples.of(self.prepare(x), y))
        self.note_amplitude(x)
        return self

    # The steps of the methods above, for training code that keeps intermediate results.

    def note_amplitude(self, x: Tensor) -> None:
        """Keep the amplitude of these training windows, by which an export knows signal in another unit."""
        amplitude = amplitude_of(x[some_rows(len(x))].detach().cpu().double().numpy())
        self.metadata["use"] = {**self.metadata.get("use", {}), "amplitude": amplitude or None}

    def prepare(self, x: Tensor) -> Tensor:
        """`Pipeline.prepare` of any number of training windows, a batch at a time on the decoder's device."""
        if not x.isfinite().all():
            raise InputError("The training windows hold NaN or infinite values. Leave those windows out.")
        batches = x.split(batch_size(self.signal.shape))
        with evaluating(self):
            return torch.cat([self.pipeline.prepare(batch.to(self._slope.device)) for batch in batches])

    def fit_prepared(self, prepared: Examples, features: Examples | None = None) -> None:
        """Fit the stages, the scale of the targets and the start of the head. All ways of training come through here.

        Args:
            prepared: The training windows, as `Pipeline.prepare` gives them.
            features: The same as the head gets them, from a caller that keeps those. They are read after the stages
                have been fitted.
        """
        with evaluating(self):
            self.pipeline.fit(prepared, self.task.strata(prepared.y))
            if features is None:
                features = prepared.through(self.pipeline.finish, batch_size(self.pipeline.prepared.shape))
            self.start_head(features)
        self.is_fitted = True

    def start_head(self, features: Examples) -> None:
        """Fit the scale of the targets and the start of the head, on training windows as the head gets them."""
        self.fit_target_scale(features.y)
        if not self.head._fitted:
            return
        x, y, batches = self._for_head(features).sample(self.task.strata(features.y))
        if not self.task.has_labels:
            self.head._start_without_labels(x, y)
        elif batches is None:
            self.head.fit(x, y)
        else:
            self.head._fit_on_all(x, y, batches)

    def fit_target_scale(self, y: Tensor) -> None:
        self._target_scale.copy_(self.task.target_scale(y))

    @property
    def output_unit(self) -> float:
        """The size of a typical output."""
        return self.task.output_unit(self._target_scale)

    def standardised(self, targets: Tensor) -> Tensor:
        """Targets in the units of the head: for a regression, standard deviations from the training mean."""
        return self.task.standardised(targets, self._target_scale)

    def rescaled(self, logits: Tensor) -> Tensor:
        """The head's logits in the units of the targets."""
        return self.task.rescaled(logits, self._target_scale.to(logits.device))

    def misleads(self, own: Examples) -> bool:
        """Whether the fitted stages and closed-form head suit new training windows so badly that new ones do better."""
        return self.pipeline.needs_fitting and not self.head._suits(self._for_head(own).batches)

    def share_of_new(self, y: Tensor) -> float:
        """The share, from 0 to 1, that new training windows with these targets get beside those of the trained head."""
        return self.head._share_of_new(int(self.task.strata(y).unique(return_counts=True)[1].min()))

    @property
    def takes_prior(self) -> bool:
        """Whether `adapt_head` has a use for other people's `head_moments`."""
        return isinstance(self.head, Discriminant)

    @torch.no_grad()
    def head_moments(self, features: Examples) -> Moments:
        assert isinstance(self.head, Discriminant)
        return self.head._moments(self._for_head(features).batches())

    def adapt_head(self, own: Examples, others: Moments | None = None) -> None:
        """Move a trained head towards new training windows, if it has a closed form for that.

        ``others`` describe the other people's windows that it was trained on, if those are at hand.
        """
        if others is not None and isinstance(self.head, Discriminant):
            self.head._personalise(self._for_head(own).batches, others)
        else:
            self.head._adapt(self._for_head(own).batches)

    def _for_head(self, features: Examples) -> Examples:
        return replace(features, y=self.standardised(features.y))

    def logits_of_prepared(self, prepared: Tensor) -> Tensor:
        return self.rescaled(self.head_logits(self.pipeline.finish(prepared)))

    def head_logits(self, features: Tensor) -> Tensor:
        """The calibrated logits, in the units of the head."""
        return self._slope * self.head(features) + self._offsets

    def member_logits(self, features: Tensor) -> Tensor:
        """The uncalibrated logits of each network in the head, ``(windows, members, logits)``."""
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
        """The first stage of a decoder that was trained on aligned sessions."""
        first = next(iter(self.stages), None)
        return first if isinstance(first, SessionAlignment) else None

    def with_alignment(self, alignment: SessionAlignment | None) -> Self:
        """A copy on the CPU that has this alignment, or none, in place of its own."""
        stored = self.stored()
        first = [] if alignment is None else [store_part(alignment, weights=True)]
        stored["stages"] = [*first, *stored["stages"][self.alignment is not None :]]
        return self.from_stored(stored)

    @property
    def takes_any_channels(self) -> bool:
        """Whether `for_channels` can put the decoder on other channels, as it can behind `ScalpFilters`."""
        for stage in self.stages:
            if stage.takes_any_channels or stage.state_dict():
                return stage.takes_any_channels
        return False

    def for_channels(self, channels: Sequence[str], positions: Mapping[str, Point] | None = None) -> Self:
        """A copy on the CPU that takes these channels with the same weights.

        Args:
            channels: 10-05 names, or pairs such as ``C3-P3``.
            positions: As for `Signal`, for channels with other names.
        """
        if not self.takes_any_channels:
            raise InputError(
                f"The model takes the channels {listing(self.signal.channels)} and no others. One that was trained "
                "with data.channels=any and ScalpFilters takes any."
            )
        signal = replace(
            self.signal, channels=channels, positions={**(self.signal.positions or {}), **(positions or {})}
        )
        if len({canonical(name) for name in signal.channels}) < len(signal.channels):
            raise InputError(f"Name each channel once, not {listing(signal.channels)}.")
        stored = self.stored()
        stored["signal"] = _stored_signal(signal)
        if self.alignment is not None:
            stored["stages"][0]["settings"]["covariance"] = guessed_covariance(signal).tolist()
        return self.from_stored(stored)

    def behind_interpolation(self, signal: Signal) -> Self:
        """A copy on the CPU that takes other channels, and first estimates its own from those."""
        stored = self.stored()
        stored["signal"] = _stored_signal(signal)
        stored["stages"].insert(0, store_part(Interpolate(list(self.signal.channels)), weights=True))
        return self.from_stored(stored)

    def from_nothing(self) -> Self:
        """A `fresh_copy` that takes its channels as they are, with no interpolation to those of a stored model."""
        stages = self.stages[1:] if self.stages and isinstance(self.stages[0], Interpolate) else self.stages
        copies = map(fresh_copy, stages)
        return type(self)(self.signal, self.classes, copies, fresh_copy(self.head), **self._task_argument())

    def with_new_head(self, classes: Sequence[str], task: type[Task]) -> Self:
        """A copy on the CPU for other targets. It keeps the stages, and what its head has that serves any."""
        stages = [fresh_copy(stage) for stage in self.stages]
        new = type(self)(self.signal, classes, stages, self.head._for_other_targets(), self.metadata, task)
        new.pipeline.load_state_dict(self.pipeline.state_dict())
        new.head._take_over(self.head)
        new.is_fitted = new.has_new_head = True
        return new

    def _task_argument(self) -> dict[str, Any]:
        """The argument ``task`` for a copy, unless it is the default: a user's subclass need not take it."""
        return {} if type(self.task) is Classification else {"task": type(self.task)}

    # Checkpoints

    def stored(self, weights: bool = True) -> dict[str, Any]:
        """The content of a checkpoint: tensors and plain values."""
        stored = {
            "format": 1,
            "signal": _stored_signal(self.signal),
            "classes": list(self.classes),
            "stages": [store_part(stage, weights) for stage in self.stages],
            "head": store_part(self.head, weights),
            "calibration": [float(self._slope), self._offsets.tolist()],
            "metadata": to_plain(self.metadata),
        }
        if type(self.task) is not Classification:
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
            path: A file from `save`, a run folder, ``pretrained:imagery``, or a checkpoint that Lightning wrote of a
                ``DecoderModule``.
        """
        file = model_path(path) if is_shipped(path) else Path(path)
        file = file / "model.ckpt" if file.is_dir() else file
        stored = read_checkpoint(file)
        try:
            return cls.from_stored(stored)
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        except (KeyError, TypeError, ValueError, RuntimeError) as error:
            raise InputError(f"{file} is damaged ({type(error).__name__}: {error}). Restore it from a copy.") from error

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> Self:
        """The decoder whose checkpoint has this content, in evaluation mode."""
        stages = [restore_part(entry, Stage) for entry in stored["stages"]]
        head = restore_part(stored["head"], Head)
        task = {"task": stored["task"]} if "task" in stored else {}
        decoder = cls(Signal(**stored["signal"]), stored["classes"], stages, head, stored["metadata"], **task)
        if "state_dict" in stored:
            decoder.load_state_dict(stored["state_dict"])
            return decoder.eval()
        for part, entry in zip([*stages, head], [*stored["stages"], stored["head"]], strict=True):
            part.load_state_dict(entry["state"])
        if "calibration" in stored:
            decoder.set_calibration(*stored["calibration"])
        if "target_scale" in stored:
            decoder._target_scale.copy_(torch.tensor(stored["target_scale"]))
        decoder.is_fitted = True
        return decoder.eval()


def _stored_signal(signal: Signal) -> dict[str, Any]:
    """A signal as plain values, with no key for positions that it does not have, as earlier releases know none."""
    return {key: value for key, value in to_plain(asdict(signal)).items() if key != "positions" or value}


def _note_stored_weights(decoder: Decoder, state_dict: Mapping[str, Any], prefix: str, *_: Any) -> None:
    if f"{prefix}_slope" in state_dict:
        decoder.is_fitted = True
