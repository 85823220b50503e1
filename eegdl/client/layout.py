"""Which windows are wanted of a signal."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Layout:
    """The channels, rate and span of the windows that a decider takes.

    Its attributes are the keys of the same names in a bundle's metadata, but for the last.

    Attributes:
        spares_channels: Whether a window is of use with a few channels that have no values. They are then flat.
    """

    channels: tuple[str, ...]
    sfreq: float
    tmin: float
    n_times: int
    margins: tuple[float, float]
    step: float | None = None
    markers: tuple[str, ...] | None = None
    spares_channels: bool = False
