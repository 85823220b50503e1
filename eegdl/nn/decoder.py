"""The decoder, and its checkpoint."""

import io
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self, TypeVar

import torch
from torch import Tensor, nn

from eegdl import __version__
from eegdl.errors import InputError
from eegdl.files import write_bytes
from eegdl.nn import sklearn_head  # noqa: F401 - A stored baseline names its head.
from eegdl.nn.descriptions import Signal
from eegdl.nn.pipeline import Pipeline
from eegdl.nn.stage import Head, Part, Stage, fresh_copy, from_plain, settings_of, stored_name, to_plain

FORMAT = 1
T = TypeVar("T", bound=Part)


class Decoder(nn.Module):
    """One module from raw windows to class probabilities.

    Args:
        signal: The description of a raw window.
        classes: The class names, in the order of the probabilities.
        stages: The steps from a raw window to features. They are built here.
        head: The classifier.
        metadata: Plain values to be kept in the checkpoint.
    """

    _slope: Tensor
    _offsets: Tensor

    def __init__(
        self,
        signal: Signal,
        classes: Sequence[str],
        stages: Iterable[Stage],
        head: Head,
        metadata: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__()
        self.signal, self.classes, self.metadata = signal, tuple(map(str, classes)), dict(metadata or {})
        if not 2 <= len(set(self.classes)) == len(self.classes):
            raise InputError(f"A decoder needs two or more different classes, not {list(self.classes)}.")
        if not isinstance(head, Head):
            raise InputError(f"{head!r} is not a head. Use eegdl.nn.MLP, or subclass eegdl.nn.Head.")
        self._pipeline = Pipeline(signal, stages)
        self.head = head.build(self.pipeline.output, len(self.classes))
        self.register_buffer("_slope", torch.ones(()))
        self.register_buffer("_offsets", torch.zeros(len(self.classes)))
        self.pretrained = False  # Whether training is to go on from its present state.

    @property
    def pipeline(self) -> Pipeline:
        """The stages as one module."""
        return self._pipeline  # Stored weights are keyed by the name with the underscore.

    @property
    def stages(self) -> list[Stage]:
        """The built stages, in order."""
        return list(self.pipeline.built)

    def forward(self, x: Tensor) -> Tensor:
        """Map ``(..., channels, time)`` in microvolts, margins included, to ``(..., classes)``.

        Each channel's mean over the window is removed first. Give float64 if the offsets are large.
        """
        prepared = self.pipeline.prepare(x)
        logits = self.logits_of_prepared(prepared.reshape(-1, *prepared.shape[x.ndim - 2 :]))
        return logits.softmax(-1).reshape(*x.shape[:-2], len(self.classes))

    def logits_of_prepared(self, prepared: Tensor) -> Tensor:
        """The logits of a batch that has been through `Pipeline.prepare`."""
        return self._slope * self.head(self.pipeline.finish(prepared)) + self._offsets

    def member_logits(self, features: Tensor) -> Tensor:
        """``(windows, members, classes)``: the uncalibrated logits of each network in the head."""
        return self.head._members(features)

    def adapt_head(self, features: Tensor, y: Tensor) -> None:
        """Move a trained head towards new training windows, if it has a closed form for that."""
        self.head._adapt(features, y)

    def set_calibration(self, slope: float, offsets: Sequence[float]) -> None:
        self._slope.fill_(slope)
        self._offsets.copy_(torch.tensor(offsets))

    def fresh_copy(self) -> Self:
        return type(self)(
            self.signal, self.classes, [fresh_copy(stage) for stage in self.stages], fresh_copy(self.head)
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint that `load` opens with no config and no data."""
        stored = {
            "format": FORMAT,
            "eegdl": __version__,
            "signal": to_plain(asdict(self.signal)),
            "classes": list(self.classes),
            "stages": [_store(stage) for stage in self.stages],
            "head": _store(self.head),
            "calibration": [float(self._slope), self._offsets.tolist()],
            "metadata": to_plain(self.metadata),
        }
        torch.save(stored, buffer := io.BytesIO())
        write_bytes(Path(path), buffer.getvalue())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Open a checkpoint, or the one in a run folder, on the CPU and in evaluation mode.

        Nothing is unpickled or imported. If the decoder has stages of your own, import their module first.
        """
        file = Path(path) / "model.ckpt" if Path(path).is_dir() else Path(path)
        stored = _read(file)
        try:
            stages = [_restore(entry, Stage) for entry in stored["stages"]]
            head = _restore(stored["head"], Head)
            decoder = cls(Signal(**stored["signal"]), stored["classes"], stages, head, stored["metadata"])
            for part, entry in zip([*stages, head], [*stored["stages"], stored["head"]], strict=True):
                part.load_state_dict(entry["state"])
            if "calibration" in stored:
                decoder.set_calibration(*stored["calibration"])
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        except (KeyError, TypeError, ValueError, RuntimeError) as error:
            raise InputError(f"{file} is damaged ({type(error).__name__}: {error}). Restore it from a copy.") from error
        return decoder.eval()


def _store(part: Part) -> dict[str, Any]:
    state = {name: value.detach().cpu() for name, value in part.state_dict().items()}
    return {"name": stored_name(type(part)), "settings": settings_of(part), "state": state}


def _restore(entry: Mapping[str, Any], base: type[T]) -> T:
    part = from_plain({"part": entry["name"], "settings": entry["settings"]})
    if not isinstance(part, base):
        raise InputError(f"{entry['name']} is not a {base.__name__.lower()}.")
    return part


def _read(file: Path) -> dict[str, Any]:
    if not file.is_file():
        raise InputError(f"{file} does not exist. Give a run folder or its model.ckpt.")
    try:
        stored = torch.load(file, map_location="cpu", weights_only=True)
    except Exception as error:  # The reader's errors have no common type.
        raise InputError(f"{file} is damaged, or is not an eegdl checkpoint.") from error
    if not isinstance(stored, dict) or not isinstance(stored.get("format"), int):
        raise InputError(f"{file} is not an eegdl checkpoint: it has no format number.")
    if stored["format"] > FORMAT:
        raise InputError(f"{file} has format {stored['format']}, and this eegdl reads up to {FORMAT}. Upgrade eegdl.")
    return stored
