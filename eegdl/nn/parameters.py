"""Settings that can be trained, and that stay valid whatever the optimiser does.

Each parameter is an offset from the starting value on a log scale. So it starts at exactly that value, and one learning
rate suits them all.
"""

from collections.abc import Sequence

import numpy as np
import scipy.signal
import torch
from torch import Tensor, nn

from eegdl.errors import InputError
from eegdl.functional.filter_design import Band, band_name, butterworth, check_bands
from eegdl.functional.support import constants
from eegdl.nn.stage import Stage

_NARROWEST = 0.01  # No gap between ordered values shrinks under this share of its starting size.
_FURTHEST = 12.0  # Nor does a positive value move by more than this many powers of e.


def offsets(*shape: int) -> nn.Parameter:
    return nn.Parameter(torch.zeros(shape))


def _start(values: tuple[float, ...] | tuple[tuple[float, ...], ...]) -> list[Tensor]:
    return [torch.tensor(values, dtype=torch.float64)]


def _ordered_start(rows: tuple[tuple[float, ...], ...], top: float) -> list[Tensor]:
    """The values, their logits as shares of ``top``, and the part of them that never moves."""
    (start,) = _start(rows)
    return [start, torch.logit(start / top), _NARROWEST * start]


def _given_edges(band: Band) -> list[float]:
    return [edge for edge in band if edge is not None]


class _Setting(nn.Module):
    offset: Tensor

    def _hold(self, shape: tuple[int, ...], learnable: bool) -> None:
        self.learnable = learnable
        if learnable:
            self.offset = offsets(*shape)
        else:
            self.register_buffer("offset", torch.zeros(shape), persistent=False)


class Positive(_Setting):
    """Values that stay above 0. Calling it gives them in float64."""

    def __init__(self, name: str, values: Sequence[float], learnable: bool) -> None:
        super().__init__()
        if not all(value > 0 for value in values):
            raise InputError(f"{name} must be above 0, not {min(values)}.")
        self.start = tuple(map(float, values))
        self._hold((len(values),), learnable)

    def forward(self) -> Tensor:
        offset = self.offset.double()
        return constants(offset, _start, self.start)[0] * offset.clamp(-_FURTHEST, _FURTHEST).exp()


class Ordered(_Setting):
    """Rows of values that stay in order between 0 and ``top``. Each moves on its own, without dragging the next."""

    def __init__(self, rows: Sequence[Sequence[float]], top: float, learnable: bool) -> None:
        super().__init__()
        self.start = tuple(tuple(map(float, row)) for row in rows)
        self.top = top
        self._hold((len(rows), len(rows[0])), learnable)

    def forward(self) -> Tensor:
        offset = self.offset.double()
        start, logits, floor = constants(offset, _ordered_start, self.start, self.top)
        if not self.learnable:
            return start
        return floor.add(torch.sigmoid(logits + offset).sort(1).values, alpha=(1 - _NARROWEST) * self.top)


class Bands(nn.Module):
    """The edges of Butterworth bands, fixed or trained."""

    def __init__(self, bands: Sequence[Band], sfreq: float, order: int, learnable: bool, stop: bool = False) -> None:
        super().__init__()
        check_bands(bands, sfreq)
        butterworth(bands[0], sfreq, order)
        self.start = bands
        self.sfreq = sfreq
        self.order = order
        self.learnable = learnable
        self.stop = stop
        self.labels = [band_name(band) for band in bands]
        if learnable:
            if len(bands) > 1 and any(None in band for band in bands):
                raise InputError("Trained bands need both their edges.")
            self.edges = Ordered([_given_edges(band) for band in bands], sfreq / 2, learnable=True)

    def forward(self) -> Sequence[Band] | Tensor:
        """The bands as the functional operations take them."""
        return self.edges() if self.learnable else self.start

    def _now(self) -> Sequence[Band]:
        """The bands as training has left them, with ``None`` for an open end."""
        if not self.learnable:
            return self.start
        bands = []
        for (low, high), edges in zip(self.start, self.edges().tolist(), strict=True):
            bands.append([None if low is None else edges[0], None if high is None else edges[-1]])
        return bands

    def learned(self) -> dict[str, float]:
        if not self.learnable:
            return {}
        edges: dict[str, float | None] = {}
        for label, (low, high) in zip(self.labels, self._now(), strict=True):
            edges |= {f"{label} low": low, f"{label} high": high}
        return {name: edge for name, edge in edges.items() if edge is not None}

    def gains(self, frequencies: Tensor) -> dict[str, Tensor]:
        gains = {}
        for label, band in zip(self.labels, self._now(), strict=True):
            sos = butterworth(band, self.sfreq, self.order, self.stop)
            _, response = scipy.signal.sosfreqz(sos, frequencies.numpy(), fs=self.sfreq)
            gains[label] = torch.tensor(np.abs(response) ** 2)
        return gains


class BandStage(Stage):
    """A stage whose `describe` sets ``edges``."""

    edges: Bands

    def learned(self) -> dict[str, float]:
        return self.edges.learned()

    def _gains(self, frequencies: Tensor) -> dict[str, Tensor]:
        return self.edges.gains(frequencies)
