"""Permutation tests, stacked MLPs and selection on 46 people of simulated noise, beside their peers."""

import functools
import logging
import subprocess
import sys
import warnings
from dataclasses import replace

import numpy as np
import skbio
import torch
from scipy.spatial.distance import pdist, squareform
from sklearn.neural_network import MLPClassifier

from benchmarks.experiments import experiment_of, outcome_of
from benchmarks.measure import seconds
from eegdl import stats
from eegdl.baselines import SeparabilitySelector
from eegdl.nn import MLP
from eegdl.tasks import Classification
from eegdl.training.settings import Training
from eegdl.training.stacked import Stack, StackedBatch

X = np.random.default_rng(0).standard_normal((46, 340))
Y = np.repeat([1, 0], [16, 30])
DISTANCES = squareform(pdist(X[:, :30]))
NETWORKS = 1000
STEPS = 100
PEER_NETWORKS = 50


def permutation_tests() -> None:
    for name in ("permanova", "anosim"):
        ours = functools.partial(getattr(stats, name), DISTANCES, Y, permutations=10**5)
        matrix = skbio.DistanceMatrix(DISTANCES)
        peer = functools.partial(getattr(skbio.stats.distance, name), matrix, Y, permutations=10**5)
        np.testing.assert_allclose(ours().statistic, peer()["test statistic"])
        times = seconds({"eegdl": ours, "peer": peer}, 3)
        print(f"{name}, 10⁵ times: {1000 * times['eegdl']:.0f} ms, {times['peer'] / times['eegdl']:.1f}× scikit-bio")


def networks() -> None:
    rows = np.argsort(np.random.default_rng(0).random((NETWORKS, 46)), 1)[:, :32]
    x = X[rows, :30].astype(np.float32)
    y = Y[rows]
    settings = Training("adamw", {"lr": 0.01, "weight_decay": 0.01}, batch_size=None, max_epochs=STEPS, stack=True)

    def ours() -> None:
        part = StackedBatch(
            torch.tensor(x).mT.contiguous(), torch.tensor(y), torch.full(y.shape, 1 / 32), [32] * NETWORKS
        )
        stack = Stack(MLP([10], "tanh"), Classification("ab"), [30, 10, 2], range(NETWORKS), torch.device("cpu"))
        stack.train(part, None, settings)

    def peer() -> None:
        for i in range(PEER_NETWORKS):
            MLPClassifier([10], "tanh", learning_rate_init=0.01, max_iter=STEPS, n_iter_no_change=STEPS).fit(x[i], y[i])

    times = seconds({"eegdl": ours, "peer": peer}, 3)
    ratio = times["peer"] * NETWORKS / PEER_NETWORKS / times["eegdl"]
    print(
        f"{NETWORKS} MLPs, {STEPS} steps: {times['eegdl']:.2f} s, {ratio:.0f}× scikit-learn (timed on {PEER_NETWORKS})"
    )


def shortcut() -> None:
    """What ``trainer.stack`` saves: the same folds of ``experiment=cohort_erp`` with it, and each in a Trainer."""
    logging.disable(logging.WARNING)
    experiment = experiment_of("experiment=cohort_erp", "baselines=none")

    def run(stack: bool) -> None:
        settings = replace(experiment.recipe.training, stack=stack)
        outcome_of(experiment.cache, experiment.folds, experiment.models, settings, 0, "subject")

    times = seconds({"stacked": functools.partial(run, True), "alone": functools.partial(run, False)}, 1)
    ratio = times["alone"] / times["stacked"]
    print(f"{len(experiment.folds)} folds stacked: {times['stacked']:.2f} s, {ratio:.0f}× a Trainer for each")


def main() -> None:
    warnings.simplefilter("ignore")
    permutation_tests()
    networks()
    shortcut()
    fits = {name: functools.partial(SeparabilitySelector(name, 30).fit, X, Y) for name in ("j5", "nda", "nwfe")}
    for name, taken in seconds(fits, 2).items():
        print(f"30 of 340 features by {name}: {1000 * taken:.1f} ms")
    code = (
        "import time, numpy as np; from eegdl.stats import permanova; started = time.perf_counter();"
        "permanova(np.random.default_rng(0).random(46 * 45 // 2), np.arange(46) < 16, 10**8);"
        "print(f'10⁸ permutations: {time.perf_counter() - started:.0f} s,', end=' ');"
        "from benchmarks.measure import resident; print(f'{resident(\"VmHWM\"):.0f} MB for the whole process')"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


if __name__ == "__main__":
    main()
