"""The default decoder beside pyRiemann, two LDAs and braindecode's EEGNet, on the same folds of five P300 sets.

The default has one config for all. The peers get the window and band that suit each set.
"""

import argparse
import copy
import logging
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.signal
import scipy.stats
import torch
from braindecode.models import EEGNet
from numpy.typing import NDArray
from pyriemann.estimation import XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from toeplitzlda.classification import ToeplitzLDA

from benchmarks.experiments import experiment_of
from eegdl.config.composing import compose
from eegdl.config.data import windows_for_config
from eegdl.data.splits import Fold
from eegdl.evaluation.model_selection import fit_model
from eegdl.training.observer import Observer

Array = NDArray[Any]
Peer = Callable[[Array, Array, Fold, int], tuple[Array, float]]

SPELLER = "data.events={1:target,-1:nontarget}"
MUSE = "data.events={1:nontarget,2:target}"
EMOTIV = "data.events={1:target,2:nontarget}"
SPELLING = ["data.flashes=columns_rows", "+data.read={sfreq:256,signal:[train,test],markers:[ch10,ch11]}"]
TRAIN_TO_TEST = "spelling, train to test"  # The two matrices of a file are its halves.
# The folder and its overrides, then the peers' band and the end of their window.
TASKS = {
    "speller, within subject": ("p300-speller", [SPELLER, "split=within_subject"], (1, 24), 0.8),
    "speller, across subjects": ("p300-speller", [SPELLER, "split=by_subject"], (1, 24), 0.8),
    "muse": ("p300-muse", [MUSE, "split=by_recording"], (1, 24), 0.8),
    "guess-the-number": ("p300-guess-the-number", ["split=by_subject"], (0.5, 15), 1.0),
    "emotiv": ("p300-emotiv", [EMOTIV, "split=by_recording"], (1, 24), 0.8),
    TRAIN_TO_TEST: ("p300-spelling", [*SPELLING, "split=within_subject", "split.folds=2"], (1, 24), 0.8),
}
RATE = 128
MARGIN = 2.0
EPOCHS = 100
PATIENCE = 10


def peer_windows(overrides: list[str], band: tuple[float, float], tmax: float, table: pd.DataFrame) -> Array:
    """The windows of ``table``, filtered by SciPy with margins so wide that the whole recording might as well be."""
    wide = windows_for_config(compose(*overrides, f"data.tmax={tmax}", f"data.margin={MARGIN}"))
    rows = pd.MultiIndex.from_frame(wide.table[["recording", "onset"]]).get_indexer(
        pd.MultiIndex.from_frame(table[["recording", "onset"]])
    )
    assert (rows >= 0).all()
    x = scipy.signal.sosfiltfilt(scipy.signal.butter(4, band, "band", fs=wide.signal.sfreq, output="sos"), wide.x[rows])
    return scipy.signal.resample_poly(x, RATE, round(wide.signal.sfreq), axis=-1)[
        ..., int(MARGIN * RATE) : int((MARGIN + tmax) * RATE)
    ]


def classic(estimator: Any, shaped: Callable[[Array], Array]) -> Peer:
    def run(x: Array, y: Array, fold: Fold, seed: int) -> tuple[Array, float]:
        started = time.perf_counter()
        estimator.fit(shaped(x[fold.seen]), y[fold.seen])
        return estimator.decision_function(shaped(x[fold.test])), time.perf_counter() - started

    return run


def toeplitz(x: Array, y: Array, fold: Fold, seed: int) -> tuple[Array, float]:
    """It takes the channels of each sample in turn. Its own scoring calls a method that scikit-learn has dropped."""
    features = x[..., ::3].swapaxes(1, 2).reshape(len(x), -1)
    started = time.perf_counter()
    estimator = ToeplitzLDA(x.shape[1])
    estimator.fit(features[fold.seen], y[fold.seen])
    return features[fold.test] @ (estimator.coef_[1] - estimator.coef_[0]), time.perf_counter() - started


def eegnet(x: Array, y: Array, fold: Fold, seed: int) -> tuple[Array, float]:
    """With class weights, robust scaling and clipping, kept and timed at its best validation AUC."""
    torch.manual_seed(seed)
    spread = scipy.stats.median_abs_deviation(x[fold.train], (0, 2), scale="normal")[:, None]
    inputs = torch.tensor((x / spread).clip(-6, 6), dtype=torch.float32)
    labels = torch.tensor(y)
    model = EEGNet(n_chans=x.shape[1], n_outputs=2, n_times=x.shape[2])
    rows = torch.tensor(fold.train)
    optimizer = torch.optim.AdamW(model.parameters(), 0.003)
    weights = 1 / torch.bincount(labels[rows])

    @torch.no_grad()
    def scores(network: torch.nn.Module, held_out: Array) -> Array:
        return network.eval()(inputs[held_out]).diff(dim=1)[:, 0].numpy()

    best = (-1.0, 0, 0.0, model)
    started = time.perf_counter()
    for epoch in range(EPOCHS):
        for batch in rows[torch.randperm(len(rows))].split(64):
            optimizer.zero_grad()
            torch.nn.functional.cross_entropy(model.train()(inputs[batch]), labels[batch], weights).backward()
            optimizer.step()
        auc = roc_auc_score(y[fold.validation], scores(model, fold.validation))
        if auc > best[0]:
            best = auc, epoch, time.perf_counter() - started, copy.deepcopy(model)
        if epoch - best[1] >= PATIENCE:
            break
    return scores(best[3], fold.test), best[2]


PEERS: dict[str, Peer] = {
    "pyRiemann": classic(
        make_pipeline(
            XdawnCovariances(4, estimator="oas", xdawn_estimator="oas"),
            TangentSpace(),
            LogisticRegression(max_iter=1000),
        ),
        np.asarray,
    ),
    "LDA": classic(
        LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto"), lambda x: x[..., ::3].reshape(len(x), -1)
    ),
    "toeplitzlda": toeplitz,
    "EEGNet": eegnet,
}


def run_task(data: Path, task: str, seeds: int) -> list[dict[str, Any]]:
    folder, settings, band, tmax = TASKS[task]
    rows = list[dict[str, Any]]()
    overrides = [f"data.path={data / folder}", *settings]
    known = dict[tuple[str, int], tuple[Array, float]]()
    x = peer_windows(overrides, band, tmax, windows_for_config(compose(*overrides)).table)
    for seed in range(seeds):
        experiment = experiment_of(*overrides, "baselines=none", f"seed={seed}")
        name = experiment.primary
        y = experiment.windows.y
        for fold in experiment.folds[1::2] if task == TRAIN_TO_TEST else experiment.folds:
            started = time.perf_counter()
            (fitted,) = fit_model(
                name,
                experiment.models[name],
                experiment.cache,
                [fold],
                experiment.recipe.training,
                seed,
                Observer(),
                {},
            )
            results = {"eegdl": (fitted.predict(fold.test)[:, 1], time.perf_counter() - started)}
            for peer, run in PEERS.items():
                if peer == "EEGNet" or not seed:  # The others draw no random number.
                    known[peer, fold.index] = run(x, y, fold, seed)
                results[peer] = known[peer, fold.index]
            for model, (scores, seconds) in results.items():
                auc = roc_auc_score(y[fold.test], scores)
                rows.append(
                    {"task": task, "seed": seed, "fold": fold.index, "model": model, "auc": auc, "seconds": seconds}
                )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the sets")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--csv", type=Path, metavar="FILE", help="also write each fold's result there")
    options = parser.parse_args()
    tables = []
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    for task in TASKS:
        table = pd.DataFrame(run_task(options.data, task, options.seeds))
        tables.append(table)
        folds = table.pivot_table("auc", "fold", "model", sort=False)
        print(f"\n{task}: {len(folds)} folds, {options.seeds} seed(s)")
        for model in folds:
            gain = folds["eegdl"] - folds[model]
            seconds = table.loc[table["model"] == model, "seconds"].mean()
            paired = f"; eegdl {gain.mean():+.3f} ± {scipy.stats.t.ppf(0.975, len(gain) - 1) * gain.sem():.3f}"
            print(
                f"  {model:12} AUC {folds[model].mean():.3f}, {seconds:5.2f} s a fold{paired * (model != 'eegdl')}",
                flush=True,
            )
    print("\nMean over the tasks:", pd.concat(tables).pivot_table("auc", "task", "model").mean().round(3).to_dict())
    if options.csv:
        pd.concat(tables).to_csv(options.csv, index=False)


if __name__ == "__main__":
    main()
