"""A training epoch through eegdl's Lightning module, beside a bare torch loop on the same model and batches."""

import logging
import statistics
import time
from dataclasses import replace
from typing import cast

import numpy as np
import torch
from torch.nn.functional import cross_entropy

from benchmarks.experiments import experiment_of
from eegdl.experiment.experiment import Experiment
from eegdl.nn import Decoder
from eegdl.training.callbacks import History
from eegdl.training.fit import fit_decoder
from eegdl.training.observer import Observer, Phase
from eegdl.training.prefetch import take

EPOCHS = {"xdawn_bank": 40, "mlp": 40, "eegnet": 4}
ROUNDS = 3


class Clock(Observer):
    def __init__(self) -> None:
        self.ticks: list[float] = []

    def epoch_ended(self, phase: Phase, history: History) -> None:
        self.ticks.append(time.perf_counter())


def lightning_epochs(experiment: Experiment, template: Decoder, epochs: int) -> list[float]:
    """The time at the end of each epoch."""
    settings = replace(experiment.recipe.training, max_epochs=epochs, patience=epochs, refit=False)
    clock = Clock()
    fit_decoder(template, experiment.cache, experiment.folds[0], settings, 0, clock)
    return clock.ticks


def bare_epochs(experiment: Experiment, template: Decoder, epochs: int) -> list[float]:
    """What a careful script would do: all that is constant is computed once, and each epoch ends with validation."""
    decoder = template.fresh_copy()
    cache = experiment.cache
    fold = experiment.folds[0]
    decoder.fit_prepared(cache.examples(decoder.pipeline, fold.train))
    settled, live = decoder.pipeline.split_finish()
    x = settled(take(cache.features(decoder.pipeline), fold.train))
    validation_x = settled(take(cache.features(decoder.pipeline), fold.validation))
    y = cache.y[fold.train]
    weights = decoder.task.class_weights(y, balanced=True)
    optimizer = experiment.recipe.training.make_optimizer(list(decoder.parameters()), [])
    ticks = []
    for _ in range(epochs):
        decoder.train()
        for batch in torch.randperm(len(x)).split(experiment.recipe.training.windows_per_step):
            optimizer.zero_grad()
            cross_entropy(decoder.head(live(x[batch])), y[batch], weights).backward()
            optimizer.step()
        with torch.no_grad():
            float(cross_entropy(decoder.eval().head(live(validation_x)), cache.y[fold.validation], weights))
        ticks.append(time.perf_counter())
    return ticks


def main() -> None:
    logging.disable(logging.WARNING)
    for model, epochs in EPOCHS.items():
        experiment = experiment_of(f"model={model}", "baselines=none", "split=by_subject")
        template = cast(Decoder, experiment.models[model][""])
        rounds = []
        for _ in range(ROUNDS):
            ticks = [run(experiment, template, epochs) for run in (lightning_epochs, bare_epochs)]
            rounds.append(1000 * np.median(np.diff(ticks), axis=1))
        lightning, loop = map(statistics.median, zip(*rounds, strict=True))
        n_windows = len(experiment.folds[0].train)
        print(f"model={model}, {n_windows:,} windows: {lightning:.1f} ms, {lightning / loop:.2f}× the loop")


if __name__ == "__main__":
    main()
