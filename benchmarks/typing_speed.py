"""What the prior over letters saves, and how true the posterior is, with a calibrated model and with no labels.

    python -m benchmarks.typing_speed DATA

The three people of p300-spelling each spelled ten letters. A recorded trial stands for any other symbol once its rows
and its columns are shuffled so that its target falls on that symbol.
"""

import argparse
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import eegdl
from eegdl.client.bundle import Model
from eegdl.client.decisions import Decider
from eegdl.client.evidence import log_ratios
from eegdl.client.flashes import COLUMNS, END, ROWS, SYMBOLS
from eegdl.client.learner import Learner
from eegdl.client.letter_prior import LetterPrior
from eegdl.client.stream_buffer import Cut
from eegdl.client.transcript import Transcript
from eegdl.client.trials import TrialDecider
from eegdl.data.playback import header_of
from eegdl.evaluation.evidence_weight import weights_from_others
from eegdl.notes import noting

SENTENCES = (
    "PLEASE OPEN THE WINDOW A LITTLE",
    "I WOULD LIKE A GLASS OF WATER",
    "MY LEFT LEG HURTS WHEN I SIT",
    "CAN YOU CALL MY SISTER TONIGHT",
    "THE FILM WAS BETTER THAN THE BOOK",
    "WE SHOULD GO OUTSIDE AFTER LUNCH",
    "THANK YOU FOR COMING TO SEE ME",
    "TURN THE RADIO DOWN BEFORE YOU LEAVE",
    "I SLEPT WELL BUT I AM STILL TIRED",
    "WHAT TIME DOES THE DOCTOR ARRIVE",
)
NAMES = ("SIOBHAN OKONKWO", "TADEUSZ NGUYEN", "XIOMARA BJORKLUND", "YUSUF PRZYBYLSKI", "AOIFE CHATTERJEE")
_READ = {"sfreq": 256, "signal": ["train", "test"], "markers": ["ch10", "ch11"]}
_INTERVAL = 0.078
_OVERRUN = 15  # The flashes that follow a sure one before its window has been decoded.


@dataclass(frozen=True)
class Recorded:
    """One trial: the line of each flash, and its window or its held-out probability of being a target."""

    target: str
    lines: Sequence[str]
    x: NDArray[Any]

    @property
    def is_target(self) -> NDArray[np.bool_]:
        return np.array([self.target in line for line in self.lines])

    def shown_as(self, symbol: str, rng: np.random.Generator) -> list[str]:
        names: dict[str, str] = {}
        for lines in (ROWS, COLUMNS):
            shuffled = sorted(rng.permutation(lines).tolist(), key=lambda line: symbol not in line)
            names |= zip(sorted(lines, key=lambda line: self.target not in line), shuffled, strict=True)
        return [names[line] for line in self.lines]


class _Scores(Model):
    """A model whose window is its probability of a target."""

    def __init__(self) -> None:
        window = {"channels": ["p"], "sfreq": 1.0, "n_times": 1, "tmin": 0.0, "step": None, "average": None}
        rules = {"choice": None, "alarm": None, "threshold": 0.5, "priors": [0.5, 0.5]}
        super().__init__({"classes": ["nontarget", "target"], **window, **rules})

    def _run(self, windows: NDArray[np.float32]) -> NDArray[np.float32]:
        return np.array([1 - windows.item(), windows.item()])

    def outputs(self, windows: NDArray[np.floating]) -> NDArray[np.float32]:
        return self._run(windows.astype(np.float32))  # With no mean taken off.


def _by_person(table: pd.DataFrame, x: NDArray[Any]) -> dict[str, list[Recorded]]:
    people: dict[str, list[Recorded]] = {}
    for (person, _), rows in table.groupby(["subject", "trial"]).indices.items():
        if len(rows) > len(SYMBOLS):
            trial = Recorded(table["target"].iloc[rows[0]], list(table["stimulus"].iloc[rows]), x[rows])
            people.setdefault(person, []).append(trial)
    return people


def held_out_scores(folder: Path) -> dict[str, list[Recorded]]:
    """The default decoder's within each person, with the evidence's weight from the person's other trials."""
    recipe = eegdl.recipe("p300", "relevance=0")
    windows = eegdl.load_windows(folder, recipe, flashes="columns_rows", read=_READ)
    results = eegdl.cross_validate(recipe, windows, baselines=[], final=False, progress=False)
    table = windows.table.merge(results.predictions[["recording", "onset", "p_target"]])
    table = table.assign(ratio=log_ratios(table["p_target"], 0.5), is_target=table["label"] == "target")
    ratios = table["ratio"].to_numpy() * weights_from_others(table, personal=True)
    return _by_person(table, 1 / (1 + np.exp(-ratios[:, None, None])))


def drawn_at_random(trials: Sequence[Recorded], rng: np.random.Generator, count: int = 300) -> list[Recorded]:
    """New trials, whose scores are drawn from those of all a person's target flashes, and of all their others."""
    scores = np.concatenate([trial.x for trial in trials])
    is_target = np.concatenate([trial.is_target for trial in trials])
    drawn = []
    for trial in itertools.islice(itertools.cycle(trials), count):
        targets, others = (rng.choice(scores[mask], len(trial.x)) for mask in (is_target, ~is_target))
        drawn.append(replace(trial, x=np.where(trial.is_target[:, None, None], targets, others)))
    return drawn


def _new_learner(text: Transcript, symbols: Sequence[str]) -> Learner:
    learner = Learner(None, symbols, text=text)
    learner.windows_of(header_of("p300-spelling", [f"ch{i}" for i in range(8)], 256.0))
    return learner


def raw_windows(folder: Path) -> dict[str, list[Recorded]]:
    """Those that the learner cuts for itself."""
    layout, _ = Learner().windows_of(header_of("p300-spelling", ["Cz"], 256.0))
    window = {"tmin": layout.tmin, "tmax": layout.tmin + layout.n_times / layout.sfreq, "margin": 0.0}
    windows = eegdl.load_windows(folder, "p300", flashes="columns_rows", read=_READ, **window)
    return _by_person(windows.table, windows.x[np.arange(len(windows))])


def typed(
    decider: TrialDecider, trials: Sequence[Recorded], text: str, rng: np.random.Generator
) -> Iterator[dict[str, Any]]:
    """What each symbol has come to. A wrong letter stays in the text."""
    times = itertools.count(step=_INTERVAL)
    for symbol, index in zip(text.replace(" ", "_"), itertools.cycle(rng.permutation(len(trials)))):
        trial = trials[index]
        events: list[dict[str, Any]] = []
        for n_shown, (line, x) in enumerate(zip(trial.shown_as(symbol, rng), trial.x, strict=True)):
            if events and n_shown >= events[0]["flashes"] + _OVERRUN:
                break
            cut = Cut(next(times), line, x)
            events += [event for event in decider.decide(cut) if event["type"] == "choice"]
        events += decider.decide(Cut(next(times), END))
        yield {**events[0], "meant": symbol}


def random_letters(rng: np.random.Generator) -> list[str]:
    return ["".join(rng.choice(list(SYMBOLS[:26]), 30)) for _ in SENTENCES]


def replayed(people: dict[str, list[Recorded]], texts: Sequence[str], prior: LetterPrior | None) -> pd.DataFrame:
    """A row for each letter. With a prior and without, the same trials stand for the same letters."""
    rows = []
    for (person, trials), (number, text) in itertools.product(people.items(), enumerate(texts)):
        decider: TrialDecider = Decider(_Scores(), SYMBOLS, text=Transcript(prior))
        if trials[0].x[0].size > 1:
            decider = _new_learner(Transcript(prior), SYMBOLS)
            text = text[: len(trials)]  # It must not meet a trial twice.
        rows += [{**letter, "person": person} for letter in typed(decider, trials, text, np.random.default_rng(number))]
    table = pd.DataFrame(rows)
    return table.assign(wrong=table["symbol"] != table["meant"])


def _summary(letters: pd.DataFrame) -> pd.DataFrame:
    both = pd.concat([letters, letters.assign(person="all")]).assign(sure_wrong=lambda one: one["sure"] & one["wrong"])
    sums = {name: (name, "sum") for name in ("wrong", "sure", "sure_wrong")}
    return both.groupby(["text", "person", "prior"]).agg(letters=("wrong", "size"), flashes=("flashes", "mean"), **sums)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.typing_speed", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of real recordings")
    folder = parser.parse_args().data / "p300-spelling"
    texts = {"sentences": SENTENCES, "names": NAMES, "random letters": random_letters(np.random.default_rng(0))}
    with noting(show=False):
        scores = held_out_scores(folder)
        windows = raw_windows(folder)
    drawn = {person: drawn_at_random(trials, np.random.default_rng(0)) for person, trials in scores.items()}
    methods = {"calibrated, scores drawn": drawn, "calibrated, trials as recorded": scores, "no labels": windows}
    for method, people in methods.items():
        tables = [
            replayed(people, lines, prior).assign(text=kind, prior=prior is not None)
            for (kind, lines), prior in itertools.product(texts.items(), (None, LetterPrior()))
            if people is not windows or kind == "sentences"
        ]
        print(f"\n{method}\n{_summary(pd.concat(tables)).round(1).to_string()}", flush=True)


if __name__ == "__main__":
    main()
