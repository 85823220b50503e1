"""Models side by side over data sets and seeds, from finished runs."""

import itertools
import logging
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from eegdl.api.contenders import DataSet, Runs, data_sets_of, independent_groups
from eegdl.errors import InputError, check_choice, check_new_folder
from eegdl.evaluation.pairing import DIFFERENCE, UnitScores, metrics_of, paired_tests, unit_scores
from eegdl.files import write_text
from eegdl.notes import noting
from eegdl.report.comparison import comparison_page, latex_table, score_texts
from eegdl.runs.tables import write_csv
from eegdl.training.workers import TURN

log = logging.getLogger(__name__)

_LIMITS = {"kappa": (-1, 1), "correlation": (-1, 1), "r2": (-np.inf, 1), "mae": (0, np.inf), "rmse": (0, np.inf)}
_SCORES = ["data", "model", "metric", "value", "low", "high", "seeds", "units", "over"]
_DIFFERENCES = ["data", "a", "b", "metric", *DIFFERENCE]
_OVERALL = ["a", "b", "metric", "data_sets", "a_higher", *DIFFERENCE]


@dataclass(repr=False, eq=False)
class Comparison:
    """What `eegdl.compare` has found.

    Attributes:
        scores: For each data set and model, the mean over subjects and seeds with its 95% interval.
        differences: For each data set and pair of models, ``a`` less ``b``, paired over subjects. ``p`` has Holm's
            correction for the pairs of that data set.
        overall: The same over data sets, for the pairs that two or more have. Those that share recordings count as one.
        subjects: Each subject's score, where subjects have their own.
        notes: What was not paired, and why.
    """

    scores: pd.DataFrame
    differences: pd.DataFrame
    overall: pd.DataFrame
    subjects: pd.DataFrame
    notes: list[str]
    _simulated: Sequence[str] = field(default_factory=list)

    def latex(self) -> str:
        """The scores as a table for the package ``booktabs``."""
        return latex_table(self.scores, self.differences, self._simulated)

    def write(self, folder: str | os.PathLike[str]) -> Path:
        """Write the tables as CSV, ``table.tex``, ``report.html`` and its figures, and return the folder.

        Args:
            folder: A new or empty one.
        """
        path = Path(folder).expanduser().absolute()
        check_new_folder(path)
        with TURN:
            page = comparison_page(
                self.scores, self.differences, self.overall, self.subjects, self.notes, self._simulated
            )
        try:
            path.mkdir(parents=True, exist_ok=True)
            for name in ("scores", "differences", "overall", "subjects"):
                write_csv(path / f"{name}.csv", getattr(self, name))
            write_text(path / "table.tex", self.latex())
            page.write(path)
        except OSError as error:
            raise InputError(f"Cannot write to {path}: {error.strerror}. Choose another folder.") from error
        return path

    def __repr__(self) -> str:
        return "\n".join([score_texts(self.scores, self.differences).to_string(index=False), *self.notes])

    def _repr_html_(self) -> str:
        return str(score_texts(self.scores, self.differences).to_html(index=False))


class _Scorer:
    """Scores the models of one data set, each on any of the sets of windows that it was tested on."""

    def __init__(self, name: str, data: DataSet, metric: str | None) -> None:
        self._name = name
        self._contenders = data.contenders
        first = next(iter(data.contenders.values()))
        known = metrics_of(first.predictions(list(first.tested)))
        self.metric = metric or next(iter(known))
        check_choice(f"metric for {name},", self.metric, known)
        self._scored: dict[tuple[str, ...], UnitScores] = {}

    def of(self, model: str, checksums: Sequence[str] | None = None) -> UnitScores:
        contender = self._contenders[model]
        key = model, *sorted(contender.tested if checksums is None else checksums)
        if key not in self._scored:
            self._scored[key] = unit_scores(contender.predictions(key[1:]), self.metric, contender.inflation)
        return self._scored[key]

    def score(self, model: str) -> list[object]:
        scores = self.of(model)
        n_seeds = len({seed for by_seed in self._contenders[model].tested.values() for seed in by_seed})
        mean = scores.mean(*_LIMITS.get(self.metric, (0, 1)))
        return [self._name, model, self.metric, *mean, n_seeds, len(scores.values), scores.units]

    def differences(self) -> pd.DataFrame:
        differences = {}
        apart = []
        partly = []
        for a, b in itertools.combinations(self._contenders, 2):
            first, second = self._contenders[a].tested.keys(), self._contenders[b].tested.keys()
            common = sorted(first & second)
            if not common:
                apart.append(f"{a} and {b}")
                continue
            partly += [f"{a} and {b}"] if first != second else []
            differences[a, b] = self.of(a, common) - self.of(b, common)
        if apart:
            log.warning(
                f"On {self._name}, these were tested on different windows, and are not paired: {'; '.join(apart)}."
            )
        if partly:
            log.warning(
                f"On {self._name}, these are paired only on the seeds with the same windows: {'; '.join(partly)}."
            )
        return paired_tests(differences).assign(data=self._name, metric=self.metric)[_DIFFERENCES]


def _over_data_sets(differences: pd.DataFrame, models: Sequence[str]) -> pd.DataFrame:
    """The differences in one metric, tested over the groups in their index. Each counts once, whatever its size."""
    pairs = {}
    for a, b in itertools.combinations(models, 2):
        forward = differences["difference"][(differences["a"] == a) & (differences["b"] == b)]
        backward = differences["difference"][(differences["a"] == b) & (differences["b"] == a)]
        values = pd.concat([forward, -backward]).astype(float).groupby(level=0).mean().dropna()
        if len(values) > 1:
            pairs[a, b] = UnitScores(values, "data sets")
    return paired_tests(pairs).assign(
        data_sets=[len(pair.values) for pair in pairs.values()],
        a_higher=[int((pair.values > 0).sum()) for pair in pairs.values()],
    )


def _overall(differences: pd.DataFrame, scores: pd.DataFrame, groups: Mapping[str, int]) -> pd.DataFrame:
    models = list(scores["model"].unique())
    by_group = differences.set_index(differences["data"].map(groups))
    tables = [
        _over_data_sets(by_group[by_group["metric"] == metric], models).assign(metric=metric)
        for metric in scores["metric"].unique()
    ]
    return _joined(tables)[_OVERALL]


def _joined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The tables' rows as one table. An empty one has no say in the columns' types."""
    return pd.concat([table for table in tables if len(table)] or tables, ignore_index=True)


def compare(runs: Runs, metric: str | None = None) -> Comparison:
    """Set the models of some runs side by side, with their differences paired over subjects.

    Runs that differ only in their seed are averaged. Models are paired only if they were tested on the same windows,
    and a warning names any that are not.

    Args:
        runs: `Results`, run folders, or folders of runs. In a dict, each key names the decoder of its runs.
        metric: Such as ``accuracy`` or ``mae``. By default the AUC, or a regression's R².

    Example:
        >>> recipe = eegdl.recipe("p300", "model=mlp", "trainer.max_epochs=2", "relevance=0")
        >>> windows = eegdl.load_windows(None, recipe, simulate={"subjects": 3, "text": "A"})
        >>> options = {"split": "by_subject", "baselines": ["lda"], "final": False, "progress": False}
        >>> runs = [eegdl.cross_validate(recipe, windows, seed=seed, **options) for seed in (0, 1)]
        >>> eegdl.compare(runs).scores[["model", "seeds", "units", "over"]]
          model  seeds  units      over
        0   mlp      2      3  subjects
        1   lda      2      3  subjects
    """
    scores = []
    differences = []
    subjects = []
    with noting(show=None) as notes:
        sets = data_sets_of(runs)
        for name, data in sets.items():
            scorer = _Scorer(name, data, metric)
            scores += [scorer.score(model) for model in data.contenders]
            differences.append(scorer.differences())
            for model in data.contenders:
                own = scorer.of(model).values.items() if scorer.of(model).are_own else ()
                subjects += [(name, model, subject, scorer.metric, value) for subject, value in own]
        groups = independent_groups(sets)
    score_table = pd.DataFrame(scores, columns=_SCORES)
    difference_table = _joined(differences)
    return Comparison(
        score_table,
        difference_table,
        _overall(difference_table, score_table, groups),
        pd.DataFrame(subjects, columns=["data", "model", "subject", "metric", "value"]),
        list(notes),
        [name for name, data in sets.items() if data.is_simulated],
    )
