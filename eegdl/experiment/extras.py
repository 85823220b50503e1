"""The further cross-validations that a run can have: the audit, the grid and the learning curve."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from eegdl.data.pools import with_pools
from eegdl.data.splits import Fold, Split, make_folds
from eegdl.data.transforms import permuted
from eegdl.data.windows import Windows
from eegdl.errors import InputError
from eegdl.evaluation.audit import Audit, at_random
from eegdl.evaluation.learning_curve import shortened_folds
from eegdl.evaluation.predictions import Outcome
from eegdl.experiment.cross_validation import CrossValidation, Pools, ResultOf
from eegdl.experiment.experiment import Experiment
from eegdl.experiment.models import Models
from eegdl.experiment.recipe import Recipe
from eegdl.report.audit import audit_section
from eegdl.report.findings import Findings
from eegdl.report.learning_curve import learning_curve_section
from eegdl.report.selection import grid_sections, grid_table

_MOST_HOLD_OUTS = 10  # Of an audit.


class Extra:
    """Some cross-validations beside a run's own, and what is found from them.

    Attributes:
        purpose: Its name in the lines that show progress.
        parts: The cross-validations, in the order in which `findings` asks for their results.
    """

    purpose: str

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.task = experiment.windows.task
        self.parts: list[CrossValidation] = []

    def _add(self, folds: Sequence[Fold], models: Models, **options: Any) -> CrossValidation:
        recipe = self.experiment.recipe
        scope = f"{self.purpose.lower().replace(' ', '-')}-{len(self.parts)}"
        settings: dict[str, Any] = {"training": recipe.training, "seed": recipe.seed, "per": recipe.score_by}
        settings |= {"peers": recipe.peer_trainings, **options}
        part = CrossValidation.of(scope, self.experiment.windows, folds, models, purpose=self.purpose, **settings)
        self.parts.append(part)
        return part

    @property
    def _decoder(self) -> Models:
        return {self.experiment.primary: self.experiment.models[self.experiment.primary]}

    def findings(self, outcome: Outcome, result_of: ResultOf) -> Findings:
        """The sections, tables and metrics from the parts' results. ``outcome`` is that of the run's own folds."""
        raise NotImplementedError


class AuditPlan(Extra):
    """The run's models under protocols that leak, and its decoder under permuted labels."""

    purpose = "Audit"

    def __init__(self, experiment: Experiment, pools: Pools) -> None:
        super().__init__(experiment)
        recipe = experiment.recipe
        models = experiment.models
        split = experiment.partition.split
        split = replace(split, repeats=min(split.repeats, _MOST_HOLD_OUTS), seeds=1)
        folds = _folds(experiment.windows, split, recipe)
        rng = np.random.default_rng(recipe.seed)
        strata = self.task.strata(experiment.cache.y).numpy()
        self._honest = None if len(folds) == len(experiment.folds) else self._add(folds, models)
        # The run's own pools serve where only the person's windows differ.
        pools = pools if self._honest is None else Pools("audit")
        self._leaky = {
            "select_first": self._add(folds, models, peeks=True),
            "random_windows": self._add([at_random(fold, strata, rng) for fold in folds], models, pools=pools),
            "training_data": self._add([replace(fold, test=fold.train) for fold in folds], models, pools=pools),
        }
        self._permuted = permutations(experiment.windows, split, self._decoder, recipe, rng)
        self.parts += self._permuted

    def _scores(self, outcome: Outcome) -> dict[str, float]:
        by_model = outcome.predictions.groupby("model", sort=False)
        return {name: self.task.headline_score(predictions) for name, predictions in by_model}

    def findings(self, outcome: Outcome, result_of: ResultOf) -> Findings:
        honest = self._scores(outcome if self._honest is None else self._honest.outcome(result_of))
        leaky = {name: self._scores(part.outcome(result_of)) for name, part in self._leaky.items()}
        chance = chance_scores(self._permuted, result_of)
        audit = Audit(honest, leaky, chance, len(self._leaky["select_first"].folds))
        rows = [("honest", False, model, score) for model, score in honest.items()]
        for protocol, scores in leaky.items():
            rows += [(protocol, True, model, score) for model, score in scores.items()]
        rows += [("permuted_labels", False, self.experiment.primary, score) for score in chance]
        table = pd.DataFrame(rows, columns=["protocol", "leaky", "model", self.task.headline])
        metrics = {"audit": {**asdict(audit), "p": audit.p}}
        return Findings([audit_section(audit, self.task)], {"audit.csv": table}, metrics)


def _folds(windows: Windows, split: Split, recipe: Recipe) -> list[Fold]:
    folds = make_folds(windows.table, split, recipe.seed, quiet=True)
    return with_pools(windows.table, split, folds) if recipe.pools else folds


def permutations(
    windows: Windows, split: Split, models: Models, recipe: Recipe, rng: np.random.Generator
) -> list[CrossValidation]:
    """The models under each of the recipe's permutations of the labels."""
    parts = []
    for number in range(recipe.audit_permutations):
        shuffled = permuted(windows, rng)
        with suppress(InputError):  # A draw can leave a fold without one of the classes.
            arguments = _folds(shuffled, split, recipe), models, recipe.training, recipe.seed, recipe.score_by
            options: dict[str, Any] = {
                "purpose": AuditPlan.purpose,
                "labels": shuffled.table["label"],
                "is_optional": True,
                "peers": recipe.peer_trainings,
            }
            parts.append(CrossValidation.of(f"permutation-{number}", windows, *arguments, **options))
    return parts


def chance_scores(parts: Sequence[CrossValidation], result_of: ResultOf) -> list[float]:
    """The headline score under each permutation whose folds could all be fitted."""
    scores = []
    for part in parts:
        results = [[], *part.results(result_of)][-1]
        if len(results) == len(part.folds):
            scores.append(part.windows.task.headline_score(part.gathered(results).predictions))
    return scores


class GridPlan(Extra):
    """Each cell of the grid on the run's own folds."""

    purpose = "Grid"

    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment)
        for _, models in experiment.grid:
            self._add(experiment.folds, models)

    def findings(self, outcome: Outcome, result_of: ResultOf) -> Findings:
        frames = []
        for (values, _), cell in zip(self.experiment.grid, self.parts, strict=True):
            settings = {key: str(value) for key, value in values.items()}
            for name, predictions in cell.outcome(result_of).predictions.groupby("model", sort=False):
                frames.append(pd.DataFrame({**settings, "model": name, "score": self.task.fold_scores(predictions)}))
        table = pd.concat(frames)
        axes = list(settings)
        return Findings(
            grid_sections(table, axes, self.task), {"grid.csv": grid_table(table, axes, self.task.headline)}
        )


class LearningCurvePlan(Extra):
    """The decoder on the first seconds of each fold, alone and with other people's windows."""

    purpose = "Learning curve"

    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment)
        recipe = experiment.recipe
        table = experiment.windows.table
        split = experiment.partition.split
        folds, self._points = shortened_folds(table, split, experiment.folds, recipe.seed, recipe.learning_curve)
        if folds:
            self._add(folds, self._decoder, training=replace(recipe.training, stack=False), per="window", peers={})

    def findings(self, outcome: Outcome, result_of: ResultOf) -> Findings:
        scores = self.task.fold_scores(self.parts[0].outcome(result_of).predictions)
        curve = self._points.assign(**{self.task.headline: scores})
        return Findings([learning_curve_section(curve, self.task)], {"learning_curve.csv": curve})


def extras_of(experiment: Experiment, pools: Pools) -> list[Extra]:
    """The audit, grid and learning curve that the recipe asks for. ``pools`` are those of the run's own folds."""
    extras: list[Extra] = [AuditPlan(experiment, pools)] if experiment.recipe.audit else []
    extras.append(GridPlan(experiment))
    if experiment.recipe.learning_curve:
        extras.append(LearningCurvePlan(experiment))
    return [extra for extra in extras if extra.parts]
