"""Choosing each trial's target from its held-out flashes, as the client does live.

A trial is a recording, unless the table of windows has a column ``trial``.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eegdl.client.evidence import Evidence, log_ratios, shows
from eegdl.client.options import CONFIDENCE
from eegdl.data.markers import are_flashes
from eegdl.data.spellers import UNKNOWN
from eegdl.data.windows import Windows
from eegdl.evaluation.evidence_weight import weights_from_others
from eegdl.spellings import TARGET


@dataclass(frozen=True)
class Paradigm:
    """The symbols to choose among, and the usual seconds from one flash to the next."""

    symbols: list[str]
    interval: float


def paradigm_of(windows: Windows) -> Paradigm | None:
    """The speller that some windows are from; ``None`` unless each recording has a target among stimuli."""
    table = windows.table
    if windows.classes[1:] != (TARGET,) or (table[["target", "stimulus"]] == "").any(axis=None):
        return None
    stimuli = sorted(table["stimulus"].unique())
    spelled = "trial" in table or (are_flashes(stimuli) and not table["target"].isin(stimuli).any())
    interval = table.groupby("recording")["onset"].diff().median()
    symbols = sorted(set("".join(stimuli))) if spelled else stimuli
    return Paradigm(symbols, float(interval)) if interval > 0 else None


def bits_per_choice(accuracy: float, n: int) -> float:
    """The information per choice among ``n`` (Wolpaw et al. 2002); 0 at or under chance."""
    if accuracy <= 1 / n:
        return 0.0
    wrong = (1 - accuracy) * math.log2((1 - accuracy) / (n - 1)) if accuracy < 1 else 0.0
    return math.log2(n) + accuracy * math.log2(accuracy) + wrong


def _rules(flashes: pd.DataFrame, symbols: list[str], most: int) -> Iterator[tuple[str, Evidence]]:
    lit = {stimulus: shows(stimulus, symbols) for stimulus in flashes["stimulus"].unique()}
    pairs = [(lit[stimulus], ratio) for stimulus, ratio in zip(flashes["stimulus"], flashes["ratio"], strict=True)]
    turn = flashes.groupby("stimulus").cumcount().to_numpy()
    evidence = Evidence(symbols)
    early = Evidence(symbols)
    for repetition in range(max(most, turn.max() + 1)):
        for pair in itertools.compress(pairs, turn == repetition):
            evidence.add(*pair)
        if repetition < most:
            yield str(repetition + 1), evidence
    yield "all", evidence
    for pair in itertools.takewhile(lambda _: not early.is_sure(CONFIDENCE), pairs):
        early.add(*pair)
    yield "until sure", early


def _flashes(predictions: pd.DataFrame, windows: Windows, prior: float, personal: bool) -> pd.DataFrame:
    """One model's held-out flashes in time order, each with its weighted log-likelihood ``ratio``."""
    predictions = predictions[~predictions.index.duplicated()]
    described = windows.table.loc[predictions.index]
    flashes = predictions.assign(
        repeat=predictions.groupby("recording")["repeat"].transform("min"),
        stimulus=described["stimulus"],
        target=described["target"],
        is_target=predictions["label"] == TARGET,
        ratio=log_ratios(predictions[f"p_{TARGET}"], prior),
    )
    if "trial" in described:
        flashes = flashes.assign(trial=described["trial"])[described["target"] != UNKNOWN]
    flashes["ratio"] *= weights_from_others(flashes, personal)
    return flashes.sort_values("onset", kind="stable")


def choose(
    predictions: pd.DataFrame, windows: Windows, paradigm: Paradigm, priors: dict[str, float], personal: bool
) -> pd.DataFrame:
    """The symbol chosen in each trial after each number of ``repetitions``, after ``all``, and ``until sure``.

    A flash that several hold-outs or seeds test on counts once, by the first. ``repeat`` is a recording's first.
    ``priors`` has the share of targets that each model's probabilities assume. ``personal`` models are one subject's.
    """
    by_model = predictions.groupby("model")
    flashes = pd.concat(_flashes(of_model, windows, priors[model], personal) for model, of_model in by_model)
    keys = [key for key in ("model", "repeat", "recording", "trial", "subject", "target") if key in flashes]
    most = int(flashes.groupby([*keys, "stimulus"]).size().median())
    rows = []
    for key, of_trial in flashes.groupby(keys):
        lit = [shows(stimulus, paradigm.symbols) for stimulus in of_trial["stimulus"].unique()]
        if not np.any(lit, 0).all():  # A symbol that was never shown could not be chosen.
            continue
        for rule, evidence in _rules(of_trial, paradigm.symbols, most):
            rows.append((*key, rule, evidence.flashes, *evidence.best()))
    return pd.DataFrame(rows, columns=[*keys, "repetitions", "flashes", "chosen", "posterior"])


def summarise(choices: pd.DataFrame, paradigm: Paradigm) -> pd.DataFrame:
    """``accuracy``, ``seconds`` of flashing and ``bits_per_minute``, by model and repetitions."""
    groups = choices.assign(right=choices["chosen"] == choices["target"]).groupby(["model", "repetitions"], sort=False)
    table = pd.DataFrame({"accuracy": groups["right"].mean(), "seconds": groups["flashes"].mean() * paradigm.interval})
    bits = table["accuracy"].map(lambda accuracy: bits_per_choice(accuracy, len(paradigm.symbols)))
    return table.assign(bits_per_minute=60 * bits / table["seconds"])
