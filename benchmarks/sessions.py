"""Motor imagery and SSVEP on sessions that a person's model has not seen, beside peers on the same folds."""

import argparse
import itertools
import logging
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import scipy.stats

import eegdl

IMAGERY = ["experiment=motor_imagery", "split=by_session", "split.test_on=[4,5]", "baselines=none"]
SSVEP = ["experiment=ssvep", "data.events={1:rest,2:13,3:21,4:17}", "+data.read.unit=mV"]
NETWORKS = ("EEGNet", "ShallowFBCSPNet", "ATCNet")
# The networks get the band and the shifts in time that suit imagery, and with LONGER a schedule that suits them.
NETWORK = ["model=eegnet", "model.low=4", "model.high=38", "model.stages.3.shift=0.15"]
SAME = ["trainer.max_epochs=15"]
LONGER = [
    "trainer.max_epochs=40",
    "tuning.max_epochs=15",
    "scheduler=onecycle",
    "optimizer.lr=0.003",
    "optimizer.weight_decay=0.01",
]


def networks(*schedule: str) -> dict[str, list[str]]:
    return {name: [*NETWORK, f"model.head.module={name}", *schedule] for name in NETWORKS}


# The folders, as a pattern, and their overrides, then those of each contender beside the default.
COMPARISONS: dict[str, tuple[str, list[str], dict[str, list[str]]]] = {
    "imagery": ("imagery-sessions", IMAGERY, networks(*SAME)),
    "imagery-longer": ("imagery-sessions", IMAGERY, networks(*LONGER)),
    "ablation": (
        "imagery-sessions",
        IMAGERY,
        {
            "fixed filters": ["model.learnable=false"],
            "no pool": ["pool=false"],
            "no alignment": ["align=false"],
            "none of the three": ["model.learnable=false", "pool=false", "align=false", "baselines=csp"],
        },
    ),
    "ssvep": ("ssvep*", SSVEP, {}),
}


def accuracies(contender: str, overrides: list[str], seed: int) -> Iterator[dict[str, Any]]:
    """A row for each subject and model. Baselines go by their own names."""
    started = time.perf_counter()
    recipe = eegdl.recipe(*overrides, "relevance=0")
    results = eegdl.cross_validate(recipe, eegdl.load_windows(None, recipe), seed=seed, final=False, progress=False)
    seconds = time.perf_counter() - started
    predictions = results.predictions
    is_right = predictions["label"] == predictions["predicted"]
    for (model, subject), accuracy in is_right.groupby([predictions["model"], predictions["subject"]]).mean().items():
        name = contender if model == recipe.name else model
        yield {"model": name, "seed": seed, "subject": subject, "accuracy": accuracy, "seconds": seconds}


def show(table: pd.DataFrame) -> None:
    subjects = table.pivot_table("accuracy", "subject", "model", sort=False)
    for model, rows in table.groupby("model", sort=False):
        by_seed = " ".join(f"{accuracy:.3f}" for accuracy in rows.groupby("seed")["accuracy"].mean())
        gain = subjects["eegdl"] - subjects[model]
        paired = f"; eegdl {gain.mean():+.3f} ± {scipy.stats.t.ppf(0.975, len(gain) - 1) * gain.sem():.3f}"
        line = f"  {model:18} {subjects[model].mean():.3f} ({by_seed}), {rows['seconds'].mean():.0f} s a run"
        print(line + paired * (model != "eegdl"), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.sessions", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the sets")
    parser.add_argument("--only", nargs="+", choices=list(COMPARISONS), default=list(COMPARISONS))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--csv", type=Path, metavar="FILE", help="also write each subject's result there")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    tables = []
    known: dict[tuple[str, ...], list[dict[str, Any]]] = {}
    for comparison in options.only:
        pattern, shared, contenders = COMPARISONS[comparison]
        folders = sorted(options.data.glob(pattern)) or [options.data / pattern]
        rows = []
        for folder, (contender, changes) in itertools.product(folders, {"eegdl": [], **contenders}.items()):
            overrides = (f"data.path={folder}", *shared, *changes)
            if overrides not in known:
                seeds = range(options.seeds)
                known[overrides] = [row for seed in seeds for row in accuracies(contender, list(overrides), seed)]
            rows += known[overrides]
        tables.append(pd.DataFrame(rows).assign(comparison=comparison))
        print(f"\n{comparison}: accuracy over {options.seeds} seed(s), with each seed's")
        show(tables[-1])
        if options.csv:
            pd.concat(tables).to_csv(options.csv, index=False)


if __name__ == "__main__":
    main()
