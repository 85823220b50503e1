"""Stages that keep some channels or some features."""

import math
from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from eegdl.descriptions import Description, Features, Graphs, Signal
from eegdl.errors import InputError, listing
from eegdl.functional.separability import check_selection, select, standardised
from eegdl.nn.stage import Stage
from eegdl.spellings import site_key

ELECTRODE_SETS = {
    "frontal": ("Fp1", "Fp2", "F3", "F4", "F7", "F8", "Fz"),
    "central": ("C3", "C4", "Cz"),
    "parietal_temporal": ("P3", "P4", "Pz", "P7", "P8"),
    "occipital": ("O1", "O2"),
    "left": ("Fp1", "F3", "C3", "P3", "O1", "F7", "P7"),
    "right": ("Fp2", "F4", "C4", "P4", "O2", "F8", "P8"),
}


class Pick(Stage):
    """Keep some channels: ``(channels, time)`` to ``(kept channels, time)``.

    Args:
        channels: A list, one name, or ``all``. Or a set, of which it keeps the channels that are there: ``frontal``,
            ``central``, ``parietal_temporal``, ``occipital``, ``left`` or ``right``.
    """

    index: Tensor

    def __init__(self, channels: Sequence[str] | str = "all") -> None:
        super().__init__()
        self.channels = channels

    def describe(self, signal: Signal) -> Signal:
        row_of = {}
        for row, name in enumerate(signal.channels):
            row_of[site_key(name)] = row_of[name] = row
        sets = {"all": signal.channels, **ELECTRODE_SETS}
        is_set = isinstance(self.channels, str) and self.channels in sets
        wanted = sets.get(self.channels, [self.channels]) if isinstance(self.channels, str) else self.channels
        rows = {name: row_of.get(name, row_of.get(site_key(str(name)))) for name in wanted}
        missing = [name for name, row in rows.items() if row is None]
        index = list(dict.fromkeys(row for row in rows.values() if row is not None))
        if not index or (missing and not is_set):
            raise InputError(
                f"There is no channel {listing(missing)}. Choose among "
                f"{listing(signal.channels, 70)}, or a set: all, {listing(ELECTRODE_SETS)}."
            )
        self.register_buffer("index", torch.tensor(index), persistent=False)
        return replace(signal, channels=[signal.channels[i] for i in index])

    def transform(self, x: Tensor) -> Tensor:
        return x.index_select(-2, self.index)


class Select(Stage):
    """Keep the features that separate the classes best in the fold's training windows: any input to ``(kept,)``.

    Args:
        criterion, alpha, ridge: As for `eegdl.baselines.SeparabilitySelector`, which names their papers.
        n_features: How many to keep.
        share: But keep at most this share of all.
    """

    takes = (Signal, Features, Graphs)
    index: Tensor

    def __init__(
        self, criterion: str = "j5", n_features: int = 30, share: float = 1.0, alpha: float = 1.0, ridge: float = 1e-6
    ) -> None:
        super().__init__()
        self.criterion = criterion
        self.n_features = n_features
        self.share = share
        self.alpha = alpha
        self.ridge = ridge

    def describe(self, description: Description) -> Features:
        check_selection(self.criterion, self.n_features, self.alpha, self.ridge)
        if not 0 < self.share <= 1:
            raise InputError(f"share must be above 0 and at most 1, not {self.share}.")
        count = min(self.n_features, max(1, round(self.share * math.prod(description.shape))))
        self.register_buffer("index", torch.arange(count))
        return Features((count,), tuple(f"selected[{i}]" for i in range(count)))

    def fit(self, x: Tensor, y: Tensor) -> None:
        z = standardised(x.flatten(1))
        orders, _ = select(z, y[None], self.criterion, len(self.index), self.alpha, self.ridge)
        self.index.copy_(orders[0])

    def transform(self, x: Tensor) -> Tensor:
        return x.flatten(-len(self.input.shape)).index_select(-1, self.index)

    def _selected(self) -> tuple[str, ...]:
        names = self.input.names
        return tuple(names[i] for i in self.index.tolist())
