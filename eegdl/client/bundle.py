"""An exported model, and the checks on what it is given."""

import functools
import hashlib
import itertools
import json
import logging
import os
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eegdl.client.channel_source import ChannelSource
from eegdl.client.chunks import Header
from eegdl.client.layout import Layout
from eegdl.client.scale import Mismatch, amplitude_of, some_rows
from eegdl.errors import InputError, check_count, listing, need
from eegdl.spellings import is_numbered, site_key

log = logging.getLogger(__name__)

FORMAT = 4  # A bundle has the lowest format that its model needs, so that earlier clients run what they can.
_HEAD = re.compile(rb'\{"format": (\d+), (?:"sha256": "([0-9a-f]{64})")?')
_UNSEALED = "0" * 64
_BATCH = 1 << 20  # Values given to the model at once.
_RATE_TOLERANCE = 1e-3
_FEW_WINDOWS = 8
_IN_MICROVOLTS = "Give the windows in microvolts, as in training: MNE's volts times 1e6."
_FAULTY_OPTIMIZERS = ["MatmulTransposeFusion"]  # Up to version 1.25, it makes a float64 operation that cannot be run.


def header(metadata: dict[str, Any]) -> str:
    """The metadata as the model file holds them, with room for `sealed` to put the checksum."""
    alignment = metadata.get("alignment")
    needed = 3 if "cuts" in (alignment or {}) else 2 if alignment or metadata.get("task") == "regression" else 1
    if "gap" in (metadata.get("alarm") or {}) or metadata.get("averages"):
        needed = 4
    return json.dumps({"format": needed, "sha256": _UNSEALED, **metadata}, allow_nan=False)


def sealed(model: bytes) -> bytes:
    """Set the checksum: the SHA-256 of the file with zeros in its place."""
    start, stop = next(_HEAD.finditer(model)).span(2)
    digest = hashlib.sha256(model[:start] + _UNSEALED.encode() + model[stop:]).hexdigest()
    return model[:start] + digest.encode() + model[stop:]


def _read(file: Path) -> bytes:
    try:
        model = file.read_bytes()
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}. Give a folder that `eegdl export` wrote.") from error
    head = _HEAD.search(model)
    if head is None:
        raise InputError(f"{file} is cut off, or is no eegdl bundle. Copy it again, or make one with `eegdl export`.")
    if int(head[1]) > FORMAT:
        raise InputError(
            f"{file} has format {int(head[1])}, and this client reads up to {FORMAT}. Use the client.pyz that came "
            "with it, or upgrade eegdl."
        )
    if head[2] is None or sealed(model) != model:
        raise InputError(f"{file} is damaged: it does not match its checksum. Copy or export it again.")
    return model


def is_same_rate(sfreq: float, other: float) -> bool:
    return abs(sfreq / other - 1) <= _RATE_TOLERANCE


def channel_indices(needed: Sequence[str], channels: Sequence[str]) -> list[int]:
    """Where the needed channels are among a signal's."""
    names = list(map(str, channels))
    places: dict[str, list[int]] = {}
    for wanted in needed:
        exact = [i for i, name in enumerate(names) if name == wanted]
        places[wanted] = exact or [i for i, name in enumerate(names) if site_key(name) == site_key(wanted)]
    missing = [name for name, indices in places.items() if not indices]
    if missing:
        raise InputError(f"The signal has no channel {listing(missing)}. It has {listing(names, 70)}.")
    doubled = [name for name, indices in places.items() if len(indices) > 1]
    if doubled:
        raise InputError(f"The signal has the channel {listing(doubled)} more than once. Name each once.")
    return [indices[0] for indices in places.values()]


class Model(ABC):
    """A decoder that a bundle's metadata describe, whatever runs it."""

    def __init__(self, metadata: dict[str, Any]) -> None:
        self.metadata = metadata
        self.channels: tuple[str, ...] = tuple(self.metadata["channels"])
        self.classes: tuple[str, ...] = tuple(self.metadata["classes"])
        self.task: str = self.metadata.get("task", "classification")
        self.sfreq: float = self.metadata["sfreq"]
        self.n_times: int = self.metadata["n_times"]
        self.tmin: float = self.metadata["tmin"]
        self._told: set[str] = set()

    @functools.cached_property
    def _source(self) -> ChannelSource:
        return ChannelSource(tuple(self.channels), self.metadata.get("places"), bool(self.metadata.get("averages")))

    @abstractmethod
    def _run(self, windows: NDArray[np.float32]) -> NDArray[np.float32]: ...

    def layout(self) -> Layout:
        metadata = self.metadata
        markers = metadata.get("markers")
        margins = tuple(metadata["margins"])
        window = self.sfreq, self.tmin, self.n_times, margins
        return Layout(self.channels, *window, metadata["step"], markers, spares_channels=bool(metadata.get("places")))

    def check_single_responses(self, user: str) -> None:
        """Refuse a model that does not tell a target's response from another, one at a time."""
        if len(self.classes) != 2 or self.metadata["step"] is not None or self.metadata["average"]:
            raise InputError(
                f"{user} needs a model that tells single responses to markers into two classes, as experiment=p300 "
                f"does. This one gives {listing(self.classes)} for other windows."
            )

    def windows_of(self, header: Header) -> tuple[Layout, list[int]]:
        """The windows that the model takes, and where their channels are in a stream."""
        is_unnamed = not any(header.labels)
        if is_unnamed and not all(map(is_numbered, self.channels)):
            raise InputError(
                f"0 of its {len(header.labels)} channels are named. Use --channels A,B,... for all, or for the "
                f"{len(header.possible_eeg())} that are EEG."
            )
        self.check_numbered([header.channels[i] for i in header.possible_eeg()], "--channels chooses or names them.")
        present = self._present(header.channels)
        return replace(self.layout(), channels=present), channel_indices(present, header.channels)

    def _present(self, channels: Sequence[str]) -> tuple[str, ...]:
        """The channels to read among these: the model's own, or those that they are derived or mended from."""
        return self._source.present(tuple(map(str, channels)))

    def _derived(self, x: NDArray[np.float64], present: tuple[str, ...]) -> NDArray[np.float64]:
        """Windows with the model's channels. If their places are known, missing, flat or NaN ones are interpolated."""
        if not self.metadata.get("places"):
            return x if present == self.channels else self._source.matrix(present)[0] @ x
        whole = np.empty((len(x), len(self.channels), self.n_times))
        for i, window in enumerate(x):
            is_good = np.isfinite(window).all(1) & (window != window[:, :1]).any(1)
            is_good |= not is_good.any()
            matrix, lacking = self._source.matrix(tuple(itertools.compress(present, is_good)))
            whole[i] = matrix @ window[is_good]
            if lacking:
                self._warn(listing(lacking), f"Interpolated, as they are missing, flat or NaN: {listing(lacking)}.")
        return whole

    def check_numbered(self, eeg: Sequence[str], advice: str) -> None:
        """Refuse to match channels by their numbers alone, if a signal's EEG is plainly laid out in another way."""
        needed = list(filter(is_numbered, self.channels))
        if not needed or not any(map(is_numbered, eeg)):
            return
        layouts = self.metadata.get("numbered")
        if not (list(eeg) in layouts if layouts else set(needed) <= set(eeg)):
            raise InputError(
                f"The model knows its channels only by their numbers. It was trained where the EEG is "
                f"{listing((layouts or [needed])[0], 12)}, and here that is {listing(eeg, 12)}, as of another device. "
                f"{advice}"
            )
        self._warn(
            "numbered",
            f"The channels are matched by their numbers alone ({listing(needed, 4)}). That is right only for the "
            "device and the montage that the model was trained on.",
        )

    def _warn(self, topic: str, text: str) -> None:
        if topic not in self._told:
            self._told.add(topic)
            log.warning(text)

    def mismatch(self, windows: NDArray[np.floating]) -> Mismatch | None:
        """How far `checked` windows are from the training signal's amplitude, if that is far and moves the outputs."""
        x = windows.reshape(-1, *windows.shape[-2:])
        x = x[some_rows(len(x))]
        mismatch = Mismatch(amplitude_of(x), self.metadata.get("amplitude"))
        if not (mismatch.amplitude and mismatch.is_notable):
            return None
        is_blind = np.allclose(self.outputs(x), self.outputs(x / mismatch.ratio), rtol=1e-3, atol=1e-3)
        return None if is_blind else mismatch

    def check_scale(self, windows: NDArray[np.floating], advice: str = _IN_MICROVOLTS, is_whole: bool = False) -> None:
        """Refuse `checked` windows that are in another unit, and warn of those that may be.

        Args:
            is_whole: Whether they stand for a whole recording. Otherwise a few that are too large may be artefacts.
        """
        mismatch = self.mismatch(windows)
        if mismatch is None:
            return
        may_be_artefacts = mismatch.ratio > 1 and not is_whole and np.prod(windows.shape[:-2]) < _FEW_WINDOWS
        if mismatch.is_other_unit and not may_be_artefacts:
            raise InputError(f"{mismatch} {advice}")
        self._warn("scale", f"{mismatch} Its outputs may mean little. {advice}")

    def predict_proba(
        self, windows: ArrayLike, channels: Sequence[str] | None = None, sfreq: float | None = None
    ) -> NDArray[np.float32]:
        """Map ``(..., channels, n_times)`` in microvolts to ``(..., classes)``.

        Args:
            windows: Raw signal, margins included. Offsets do not matter.
            channels: The names of its channels, in any order and with any others. By default they are the bundle's.
            sfreq: Its rate in Hz, to be checked.
        """
        if self.task != "classification":
            raise InputError("This model gives a number, and no probabilities. Call predict.")
        return self._checked_outputs(windows, channels, sfreq)

    def predict(
        self, windows: ArrayLike, channels: Sequence[str] | None = None, sfreq: float | None = None
    ) -> NDArray[Any]:
        """Each window's number, or the name of its class: ``(...)``. The arguments are those of `predict_proba`."""
        return self.decisions(self._checked_outputs(windows, channels, sfreq))

    def _checked_outputs(
        self, windows: ArrayLike, channels: Sequence[str] | None, sfreq: float | None
    ) -> NDArray[np.float32]:
        x = self.checked(windows, channels, sfreq)
        self.check_scale(x)
        return self.outputs(x)

    def decisions(self, outputs: NDArray[np.float32]) -> NDArray[Any]:
        if self.task != "classification":
            return outputs[..., 0]
        indices = outputs[..., 1] > self.metadata["threshold"] if len(self.classes) == 2 else outputs.argmax(-1)
        return np.asarray(np.array(self.classes)[indices.astype(np.intp)])

    def checked(self, windows: ArrayLike, channels: Sequence[str] | None, sfreq: float | None) -> NDArray[np.float64]:
        """The windows with the model's channels, or an error."""
        if sfreq is not None and not is_same_rate(sfreq, self.sfreq):
            raise InputError(
                f"The signal is at {sfreq:g} Hz, and the model takes {self.sfreq:g} Hz. Resample it, or train with "
                f"data.sfreq={sfreq:g}."
            )
        try:
            x = np.asarray(windows, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(f"The windows are no array of numbers: {error}") from None
        expected = len(self.channels if channels is None else channels), self.n_times
        if x.shape[-2:] != expected:
            raise InputError(
                f"The windows have the shape {x.shape}, not (..., {expected[0]} channels, {expected[1]} samples). The "
                f"model takes {listing(self.channels)} at {self.sfreq:g} Hz, from {self.tmin:g} s after the event."
            )
        leading_shape = x.shape[:-2]
        x = x.reshape(-1, *expected)
        present = self.channels if channels is None else self._present(channels)
        x = x if channels is None else x[:, channel_indices(present, channels)]
        derived = self._derived(x, present)
        is_lost = ~np.isfinite(derived).all((1, 2))
        if is_lost.any():
            window = is_lost.argmax()
            channel = present[np.isfinite(x[window]).all(1).argmin()]
            raise InputError(f"Window {window} has NaN or infinite values in {channel}. Leave it out.")
        return derived.reshape(*leading_shape, *derived.shape[1:])

    def outputs(self, windows: NDArray[np.floating]) -> NDArray[np.float32]:
        """The model's outputs for `checked` windows."""
        x = windows.reshape(-1, len(self.channels), self.n_times)
        x = (x - x.mean(-1, keepdims=True, dtype=np.float64)).astype(np.float32)
        outputs = np.empty((len(x), len(self.classes)), dtype=np.float32)
        step = max(1, _BATCH // (len(self.channels) * self.n_times))
        for start in range(0, len(x), step):
            outputs[start : start + step] = self._run(x[start : start + step])
        return outputs.reshape(*windows.shape[:-2], len(self.classes))


class Bundle(Model):
    """An exported decoder, from raw windows to class probabilities or to a number.

    Args:
        path: The folder that ``eegdl export`` wrote, or its ``model.onnx``.
        threads: How many the model may use.

    Attributes:
        channels, sfreq, n_times, tmin: A window's channels, its rate in Hz, its samples with the margins, and the time
            of the first of them in seconds from the event.
        classes: The order of the probabilities.
        task: ``classification`` or ``regression``.
        metadata: All that the file says about itself.

    Example:
        >>> import numpy as np
        >>> from eegdl.client import Bundle
        >>> bundle = Bundle("bundle")  # From eegdl export.
        >>> windows = np.random.default_rng(0).normal(0, 10, (4, len(bundle.channels), bundle.n_times))
        >>> bundle.predict_proba(windows).shape
        (4, 2)
    """

    def __init__(self, path: str | os.PathLike[str], threads: int = 1) -> None:
        check_count("threads", threads)
        os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
        runtime = need("onnxruntime", "client")
        file = Path(path).expanduser()
        if file.is_dir():
            file = file / "model.onnx"
        model = _read(file)
        options = runtime.SessionOptions()
        options.intra_op_num_threads = threads
        options.log_severity_level = 3
        try:
            self._session = runtime.InferenceSession(
                model, options, providers=["CPUExecutionProvider"], disabled_optimizers=_FAULTY_OPTIMIZERS
            )
        except Exception as error:  # ONNX Runtime's errors have no common type.
            raise InputError(f"ONNX Runtime {runtime.__version__} cannot run {file}: {error} Upgrade it.") from error
        self.metadata_json: str = self._session.get_modelmeta().custom_metadata_map["eegdl"]
        super().__init__(json.loads(self.metadata_json))

    def _run(self, windows: NDArray[np.float32]) -> NDArray[np.float32]:
        return self._session.run(None, {"windows": windows})[0]
