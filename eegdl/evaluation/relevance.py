"""What a decoder uses: how much it loses when one part of a held-out window is swapped for another window's.

This is permutation importance (Breiman 2001) of channels, stretches of time and bands. It needs only the decoder's
outputs, so it serves any model. It shows what the decoder leans on, and not all that differs between the classes.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from eegdl.data.splits import Fold
from eegdl.data.windows import Rows, Windows
from eegdl.nn import Signal
from eegdl.nn.examples import evenly
from eegdl.nn.pipeline import batch_size

_STRETCHES = 10
_BAND_EDGES = (0, 2, 4, 6, 8, 11, 15, 19, 24, 30, 45, 70)  # Hz. The last band ends at the Nyquist frequency.
_BUDGET = 1 << 25  # Values that go through the decoder, where the number of windows is left to it.
_FEWEST = 32
_MOST = 512
_FEWEST_OF_A_FOLD = 16

Losses = list[list[float]]  # For each window, its whole agreement and then what each part's swap takes from that.


@dataclass(frozen=True)
class WindowPart:
    """A ``channel``, or from ``start`` to ``stop`` in ``time`` (seconds) or ``frequency`` (Hz)."""

    axis: str
    name: str
    start: float = math.nan
    stop: float = math.nan

    def of(self, x: Tensor, signal: Signal) -> Tensor:
        """This part of some windows, with 0 elsewhere."""
        if self.axis == "channel":
            return x * torch.tensor([[name == self.name] for name in signal.channels])
        if self.axis == "time":  # Neighbours fade into each other, as a step would reach every band.
            times = torch.tensor(signal.times, dtype=x.dtype)
            fade = (self.stop - self.start) / 2
            rising, falling = (((times - edge) / fade + 0.5).clamp(0, 1) for edge in (self.start, self.stop))
            return x * (rising - falling)
        frequencies = torch.fft.rfftfreq(signal.n_times, 1 / signal.sfreq)
        return torch.fft.irfft(torch.fft.rfft(x) * (frequencies >= self.start) * (frequencies < self.stop), x.shape[-1])


def parts_of(windows: Windows) -> list[WindowPart]:
    """The channels, times and bands whose relevance is measured. Sliding windows have no time that is alike in all."""
    signal = windows.signal
    span = signal.span()
    parts = [WindowPart("channel", name) for name in signal.channels]
    if not windows.sliding:
        times = signal.tmin + np.linspace(span.start, span.stop, _STRETCHES + 1) / signal.sfreq
        parts += [WindowPart("time", f"{a:.3g}–{b:.3g} s", a, b) for a, b in itertools.pairwise(times.tolist())]
    edges = [*(edge for edge in _BAND_EDGES if edge < signal.sfreq / 2), signal.sfreq / 2]
    return parts + [WindowPart("frequency", f"{a:g}–{b:.4g} Hz", a, b) for a, b in itertools.pairwise(edges)]


def windows_to_explain(windows: Windows, folds: Sequence[Fold], total: int | str) -> dict[tuple[int, int], int]:
    """How many test windows of each repeat and fold are used. Of many folds, only some have any."""
    if total == "auto":
        total = int(np.clip(_BUDGET // (len(parts_of(windows)) * math.prod(windows.signal.shape)), _FEWEST, _MOST))
    assert isinstance(total, int)
    if not total:
        return {}
    each = min(_FEWEST_OF_A_FOLD, *(len(fold.test) for fold in folds))
    chosen = [folds[i] for i in evenly(np.arange(len(folds)), max(1, total // each))]
    return {(fold.repeat, fold.index): max(2, total // len(chosen)) for fold in chosen}


def _sample(windows: Windows, rows: Rows, count: int, rng: np.random.Generator) -> Rows:
    """Some of the rows in random order, with the classes as near to equally common as they allow."""
    strata = windows.task.strata(torch.tensor(windows.y[rows])).numpy()
    shuffled = rng.permutation(len(rows))
    place_in_class = pd.Series(strata[shuffled]).groupby(strata[shuffled]).cumcount().to_numpy()
    return rng.permutation(rows[shuffled[np.argsort(place_in_class, kind="stable")[:count]]])


def losses_by_part(
    logits: Callable[[Tensor, Rows], Tensor], windows: Windows, rows: Rows, count: int, seed: int
) -> Losses:
    """What each part's swap costs ``count`` of these rows. ``logits`` takes samples, and the rows they stand for."""
    rows = _sample(windows, rows, count, np.random.default_rng(seed))
    donors = np.roll(rows, 1)
    parts = parts_of(windows)

    size = batch_size(windows.signal.shape)

    def variants(batch: slice) -> Iterator[Tensor]:
        x = torch.from_numpy(windows.x[rows[batch]])
        difference = torch.from_numpy(windows.x[donors[batch]]) - x
        yield x
        yield from (x + part.of(difference, windows.signal) for part in parts)

    def of_batch(batch: slice) -> Tensor:
        """The logits ``(variants, windows, outputs)``. Several variants of a few windows are decoded together."""
        own = rows[batch]
        waiting = variants(batch)
        outputs = []
        while together := list(itertools.islice(waiting, size // len(own))):
            outputs.append(logits(torch.cat(together), np.tile(own, len(together))))
        return torch.cat(outputs).unflatten(0, (-1, len(own)))

    by_batch = [of_batch(slice(start, start + size)) for start in range(0, len(rows), size)]
    y = torch.tensor(windows.y[rows])
    whole, *swapped = (windows.task.agreement(variant.double(), y) for variant in torch.cat(by_batch, 1))
    return torch.stack([whole, *(whole - agreement for agreement in swapped)], 1).nan_to_num().tolist()


def relevance_table(windows: Windows, losses: Losses) -> pd.DataFrame:
    """The table of ``relevance.csv``: the whole agreement, then each part's mean loss, with its standard error."""
    by_window = pd.DataFrame(losses)
    table = pd.DataFrame([WindowPart("all", "the whole window"), *parts_of(windows)]).rename(columns={"name": "part"})
    return table.assign(relevance=by_window.mean(), standard_error=by_window.sem())
