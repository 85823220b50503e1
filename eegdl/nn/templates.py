"""Matching each channel against templates."""

import math

import torch
from torch import Tensor

from eegdl.descriptions import Features, Signal, per_channel
from eegdl.errors import InputError, check_count
from eegdl.functional.support import unit_waves
from eegdl.nn.parameters import offsets
from eegdl.nn.stage import Stage


class TemplateCorrelation(Stage):
    """Each channel's Pearson correlation with its templates: ``(channels, time)`` to ``(channels, templates)``.

    A template starts as the mean training window of a class, margins left out, the last class first.

    Args:
        templates: How many each channel has. With more than there are classes, each is the mean of a share of a class.
        learnable: Train them from there.
    """

    waves: Tensor

    def __init__(self, templates: int = 2, learnable: bool = False) -> None:
        super().__init__()
        self.templates = templates
        self.learnable = learnable

    def describe(self, signal: Signal) -> Features:
        check_count("templates", self.templates)
        span = signal.span()
        self._span = span
        self.register_buffer("waves", torch.zeros(len(signal.channels), self.templates, span.stop - span.start))
        if self.learnable:
            self.changes = offsets(*self.waves.shape)
        return per_channel([f"template{i + 1}" for i in range(self.templates)], signal.channels)

    def fit(self, x: Tensor, y: Tensor) -> None:
        classes = y.unique().flip(0)
        n_shares = math.ceil(self.templates / len(classes))
        for i in range(self.templates):
            share, place = divmod(i, len(classes))
            windows = x[y == classes[place]][share::n_shares]
            if not len(windows):
                raise InputError(f"A class has too few windows for {self.templates} templates. Ask for fewer.")
            self.waves[:, i] = unit_waves(windows[..., self._span].mean(0))

    def transform(self, x: Tensor) -> Tensor:
        waves = self.waves + self.changes / self.waves.shape[-1] ** 0.5 if self.learnable else self.waves
        return (unit_waves(x[..., None, self._span]) * unit_waves(waves.to(x.dtype))).sum(-1)
