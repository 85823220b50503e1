"""Stages that keep some channels or some features."""

import math
from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from eegdl.errors import InputError, listing
from eegdl.functional.separability import check_selection, select, standardised
from eegdl.nn.descriptions import Description, Features, Graphs, Signal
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
    """Keep ``channels``: a list, one name, ``all``, or those that are there of the set ``frontal``, ``central``,
    ``parietal_temporal``, ``occipital``, ``left`` or ``right``."""

    index: Tensor

    def __init__(self, channels: Sequence[str] | str = "all") -> None:
        super().__init__()
        self.channels = channels

    def describe(self, signal: Signal) -> Signal:
        places = {key: i for i, name in enumerate(signal.channels) for key in (site_key(name), name)}
        named = (
            {"all": signal.channels, **ELECTRODE_SETS}.get(self.channels) if isinstance(self.channels, str) else None
        )
        wanted = named or ([self.channels] if isinstance(self.channels, str) else self.channels)
        found = {name: places.get(name, places.get(site_key(str(name)))) for name in wanted}
        index = list(dict.fromkeys(i for i in found.values() if i is not None))
        if not index or (named is None and None in found.values()):
            raise InputError(
                f"There is no channel {listing(name for name, i in found.items() if i is None)}. Choose among "
                f"{listing(signal.channels, 70)}, or a set: all, {listing(ELECTRODE_SETS)}."
            )
        self.register_buffer("index", torch.tensor(index), persistent=False)
        return replace(signal, channels=[signal.channels[i] for i in index])

    def transform(self, x: Tensor) -> Tensor:
        return x.index_select(-2, self.index)


class Select(Stage):
    """Keep the features that `eegdl.baselines.SeparabilitySelector` chooses on the fold's training windows.

    It keeps ``n_features``, but at most ``share`` of all. The other arguments are the selector's.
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
        self.index.copy_(select(z, y[None], self.criterion, len(self.index), self.alpha, self.ridge)[0][0])

    def transform(self, x: Tensor) -> Tensor:
        return x.flatten(-len(self.input.shape)).index_select(-1, self.index)

    def _selected(self) -> tuple[str, ...]:
        names = self.input.names
        return tuple(names[i] for i in self.index.tolist())
