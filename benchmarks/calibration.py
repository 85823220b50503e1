"""The default P300 decoder after a short calibration, alone and with other people's windows."""

import argparse
import logging
import warnings
from pathlib import Path

import pandas as pd

import eegdl
from eegdl.evaluation.learning_curve import ALONE, WITH_OTHERS

SETS = {
    "p300-speller": ["data.events={1:target,-1:nontarget}"],
    "p300-spelling": ["data.flashes=columns_rows", "+data.read={sfreq:256,signal:[train,test],markers:[ch10,ch11]}"],
}
CURVE = ["learning_curve=[15,30,60]", "split=within_subject", "baselines=none", "relevance=0"]


def curve_of(overrides: list[str], seed: int) -> pd.DataFrame:
    recipe = eegdl.recipe(*overrides, *CURVE)
    results = eegdl.cross_validate(recipe, eegdl.load_windows(None, recipe), seed=seed, final=False, progress=False)
    return results.tables["learning_curve"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.calibration", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the sets")
    parser.add_argument("--only", nargs="+", choices=list(SETS), default=list(SETS))
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    for folder in options.only:
        overrides = [f"data.path={options.data / folder}", *SETS[folder]]
        curves = pd.concat(curve_of(overrides, seed).assign(seed=seed) for seed in range(options.seeds))
        means = curves.pivot_table("auc", ["seconds", "windows"], "training")
        print(f"\n{folder}: mean AUC over {options.seeds} seed(s)\n{means.round(3)}")
        for unit in ("subject", "seed"):
            by_unit = curves.pivot_table("auc", ["seconds", unit], "training")
            gains = by_unit[WITH_OTHERS] - by_unit[ALONE]
            print(f"The gain of each {unit}\n{gains.unstack().round(3)}", flush=True)


if __name__ == "__main__":
    main()
