"""Motor imagery and SSVEP on sessions that a person's model has not seen, beside peers on the same folds."""

import argparse
import functools
import logging
import warnings
from pathlib import Path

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


@functools.cache
def runs_of(overrides: tuple[str, ...], seeds: int) -> list[eegdl.Results]:
    recipe = eegdl.recipe(*overrides, "relevance=0")
    windows = eegdl.load_windows(None, recipe)
    return [eegdl.cross_validate(recipe, windows, seed=seed, final=False, progress=False) for seed in range(seeds)]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.sessions", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the sets")
    parser.add_argument("--only", nargs="+", choices=list(COMPARISONS), default=list(COMPARISONS))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--out", type=Path, metavar="DIR", help="also write each comparison's tables and report there")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    for name in options.only:
        pattern, shared, contenders = COMPARISONS[name]
        folders = sorted(options.data.glob(pattern)) or [options.data / pattern]
        paths = [f"+data.sources.{folder.name}.path={folder}" for folder in folders]
        changes = {"eegdl": [], **contenders}
        runs = {label: runs_of((*paths, *shared, *own), options.seeds) for label, own in changes.items()}
        comparison = eegdl.compare(runs, "accuracy")
        gains = comparison.differences.query("a == 'eegdl'").drop(columns=["data", "metric"])
        print(f"\n{name}\n{comparison}\n{gains.round(3).to_string(index=False)}", flush=True)
        if options.out:
            comparison.write(options.out / name)


if __name__ == "__main__":
    main()
