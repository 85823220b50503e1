"""What flows between stages, for one window: its shape, and a name for every value in it."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from eegdl.electrodes import Place, Point, place_of, places_of
from eegdl.errors import InputError


def first_sample(seconds: float, sfreq: float) -> int:
    """The index of the first sample at or after a time, allowing for rounding in the product."""
    return math.ceil(seconds * sfreq - 1e-6)


@dataclass(frozen=True)
class Signal:
    """A window of signal, ``(channels, time)``, in microvolts until a stage scales it.

    Attributes:
        channels: The channel names.
        sfreq: The sampling rate in Hz.
        n_times: The number of samples, margins included.
        tmin: The time of the first sample in seconds, counted from the window's event.
        window: Start and end, in seconds, of the part that is to be decoded. What lies outside it is margin, in
            which filters settle. ``None`` means that there is no margin.
        positions: By channel, the directions (right, front, up) from the head's centre that the names do not give.
    """

    channels: Sequence[str]
    sfreq: float
    n_times: int
    tmin: float = 0.0
    window: tuple[float, float] | None = None
    positions: Mapping[str, Point] | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        if isinstance(self.channels, str) or not len(self.channels) or not self.sfreq > 0 or self.n_times < 1:
            raise InputError("A signal needs a list of channel names, a rate above 0 Hz and at least one sample.")
        # Plain, hashable values: descriptions are cache keys, and are stored in checkpoints.
        object.__setattr__(self, "channels", tuple(map(str, self.channels)))
        object.__setattr__(self, "sfreq", float(self.sfreq))
        object.__setattr__(self, "n_times", int(self.n_times))
        object.__setattr__(self, "tmin", float(self.tmin))
        object.__setattr__(self, "window", None if self.window is None else tuple(map(float, self.window)))
        positions = {name: tuple(point) for name, point in (self.positions or {}).items() if name in self.channels}
        object.__setattr__(self, "positions", positions or None)

    @property
    def has_places(self) -> bool:
        return all(place_of(name, self.positions or {}) for name in self.channels)

    @property
    def places(self) -> list[Place]:
        """Each channel's electrode, or both of a bipolar channel's, as directions. An unknown one is an error."""
        return places_of(self.channels, self.positions or {})

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.channels), self.n_times

    @property
    def times(self) -> NDArray[np.float64]:
        """The time of each sample in seconds."""
        return self.tmin + np.arange(self.n_times) / self.sfreq

    @property
    def names(self) -> tuple[str, ...]:
        return per_channel([f"{1000 * time:.6g}ms" for time in self.times], self.channels).names

    @property
    def decoded(self) -> tuple[float, float]:
        """Start and end, in seconds, of all but the margins."""
        return self.window or (self.tmin, self.tmin + self.n_times / self.sfreq)

    def span(self, start: float | None = None, stop: float | None = None) -> slice:
        """The samples from ``start`` up to but not including ``stop``, in seconds; by default, all but the margins."""
        end = self.tmin + self.n_times / self.sfreq
        start = self.decoded[0] if start is None else start
        stop = self.decoded[1] if stop is None else stop
        first = first_sample(start - self.tmin, self.sfreq)
        last = first_sample(stop - self.tmin, self.sfreq)
        if not 0 <= first < last <= self.n_times:
            raise InputError(
                f"{start:g} to {stop:g} s is empty or reaches outside the signal, which runs from {self.tmin:g} to "
                f"{end:g} s. Choose times inside it, or widen the window or its margin."
            )
        return slice(first, last)


@dataclass(frozen=True)
class Features:
    """Named values, such as ``A6[3]@Oz``.

    Attributes:
        shape: That of one window's values.
        names: One for each value, in the order of the flattened ``shape``.
        parts: If the values are the outputs of several branches in a row, the description of each.
    """

    shape: tuple[int, ...]
    names: tuple[str, ...]
    parts: "tuple[Description, ...]" = ()


@dataclass(frozen=True)
class Graphs:
    """Symmetric weighted graphs over the same nodes, ``(layers, nodes, nodes)``.

    Attributes:
        layers: The name of each graph, such as ``plv:8-13Hz``.
        nodes: The name of each node, which is usually a channel's.
    """

    layers: tuple[str, ...]
    nodes: tuple[str, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.layers), len(self.nodes), len(self.nodes)

    @property
    def names(self) -> tuple[str, ...]:
        return per_pair(self.layers, itertools.product(self.nodes, repeat=2)).names


Description = Signal | Features | Graphs


def per_band(labels: Sequence[str], signal: Signal) -> Signal:
    """A signal in which each channel has become one channel for each label, such as ``8-13Hz@Cz``."""
    return replace(signal, channels=per_channel(labels, signal.channels).names)


def per_channel(labels: Sequence[str], channels: Sequence[str]) -> Features:
    """The same features for each channel, ``(channels, labels)``."""
    names = tuple(f"{label}@{channel}" for channel, label in itertools.product(channels, labels))
    return Features((len(channels), len(labels)), names)


def per_pair(layers: Sequence[str], pairs: Iterable[tuple[str, ...]]) -> Features:
    """A feature for each pair of nodes in each graph, ``(layers, pairs)``, such as ``plv:8-13Hz@C3~C4``."""
    edges = ["~".join(pair) for pair in pairs]
    names = tuple(f"{layer}@{edge}" for layer, edge in itertools.product(layers, edges))
    return Features((len(layers), len(edges)), names)
