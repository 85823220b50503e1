"""A training epoch through eegdl's Lightning module, beside a bare torch loop on the same model and batches."""

import logging
import statistics
import time
from dataclasses import replace
from typing import cast

import numpy as np
import torch
from torch.nn.functional import cross_entropy

from eegdl.nn import Decoder
from eegdl.training.feature_cache import class_weights, take
from eegdl.training.fit import Observer, fit_decoder
from eegdl.workflows.experiment import Experiment
from eegdl.workflows.launch import compose

EPOCHS, ROUNDS = {"xdawn_bank": 40, "mlp": 40, "eegnet": 4}, 3


class Clock(Observer):
    def __init__(self) -> None:
        self.ticks: list[float] = []

    def epoch(self, number: int) -> None:
        self.ticks.append(time.perf_counter())


def bare(experiment: Experiment, template: Decoder, clock: Clock, epochs: int) -> None:
    """What a careful script would do: all that is constant is computed once, and each epoch ends with validation."""
    decoder, data, fold = template.fresh_copy(), experiment.data, experiment.folds[0]
    data.fit(decoder.pipeline, fold.train)
    settled, live = decoder.pipeline.split_finish()
    x, held = (settled(take(data.by(decoder.pipeline), rows)) for rows in (fold.train, fold.validation))
    y, weights = data.y[fold.train], class_weights(data.y[fold.train], 2, True)
    optimizer = experiment.settings.make_optimizer(list(decoder.parameters()), [])
    for epoch in range(epochs):
        decoder.train()
        for batch in torch.randperm(len(x)).split(experiment.settings.batch_size):
            optimizer.zero_grad()
            cross_entropy(decoder.head(live(x[batch])), y[batch], weights).backward()
            optimizer.step()
        with torch.no_grad():
            float(cross_entropy(decoder.eval().head(live(held)), data.y[fold.validation], weights))
        clock.epoch(epoch)


def main() -> None:
    logging.disable(logging.WARNING)
    for model, epochs in EPOCHS.items():
        experiment = Experiment.of(compose(f"model={model}", "baselines=none", "split=by_subject"))
        template, fold = cast(Decoder, experiment.models[model][""]), experiment.folds[0]
        settings, times = replace(experiment.settings, max_epochs=epochs, patience=epochs, refit=False), []
        for _ in range(ROUNDS):
            ours, theirs = Clock(), Clock()
            fit_decoder(template, experiment.data, fold, settings, 0, ours)
            bare(experiment, template, theirs, epochs)
            times.append([1000 * np.median(np.diff(clock.ticks)) for clock in (ours, theirs)])
        lightning, loop = map(statistics.median, zip(*times, strict=True))
        print(f"model={model}, {len(fold.train):,} windows: {lightning:.1f} ms, {lightning / loop:.2f}× the loop")


if __name__ == "__main__":
    main()
