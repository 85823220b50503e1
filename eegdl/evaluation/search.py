"""A search over settings: one Optuna study in a folder, which any number of workers share.

The study is a journal file, which is safe on a shared file system. A worker holds a lock on its trial, so a trial that
is running and not locked has lost its worker, and the next one takes it up.
"""

import json
import statistics
import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from eegdl.errors import InputError, check_choice, check_count, need
from eegdl.evaluation.journal import mend
from eegdl.files import locked

_STARTUP = 5  # Trials that are drawn at random, and are not pruned.


@dataclass(frozen=True)
class SweepTrial:
    number: int
    values: dict[str, Any]


def _distribution(key: str, kind: str, values: Any) -> Any:
    optuna = need("optuna", "cluster")
    try:
        if not isinstance(values, list):
            raise ValueError("it takes a list")
        if kind == "choice":
            return optuna.distributions.CategoricalDistribution([json.dumps(value) for value in values])
        low, high = values
        if isinstance(low, int) and isinstance(high, int):
            return optuna.distributions.IntDistribution(low, high, log=kind == "log")
        return optuna.distributions.FloatDistribution(float(low), float(high), log=kind == "log")
    except (TypeError, ValueError) as error:
        raise InputError(f"space.{key}.{kind}={values} cannot be searched: {str(error).rstrip('.')}.") from None


def space_of(tree: Any, path: str = "") -> dict[str, Any]:
    """Each setting's distribution, from a tree whose leaves are ``range``, ``log`` or ``choice``."""
    if not isinstance(tree, Mapping):
        raise InputError(f"space.{path[:-1]} takes {{range: [low, high]}}, {{log: [low, high]}} or {{choice: [...]}}.")
    space: dict[str, Any] = {}
    for key, branch in tree.items():
        if branch is None:
            continue
        if key in ("range", "log", "choice") and not isinstance(branch, Mapping):
            space[path[:-1]] = _distribution(path[:-1], key, branch)
        else:
            space |= space_of(branch, f"{path}{key}.")
    return space


@dataclass
class Search:
    """A sweep's search for the best settings.

    The first trial has the ``defaults`` that lie in the space. A trial is pruned if it is under the ``median`` of the
    finished ones after as many folds.
    """

    trials: int
    pruner: str
    space: dict[str, Any]
    defaults: dict[str, Any]
    seed: int
    folder: Path | None
    _held: ExitStack = field(default_factory=ExitStack, init=False)

    def __post_init__(self) -> None:
        check_count("sweep.trials", self.trials)
        check_choice("sweep.pruner", self.pruner, ["median", "none"])
        if not self.space:
            raise InputError("The space is empty. Add a setting, such as '+space.optimizer.lr.log=[0.0001,0.01]'.")
        self._optuna = need("optuna", "cluster")
        self._optuna.logging.set_verbosity(self._optuna.logging.ERROR)

    def _study(self, number: int = 0) -> Any:
        """The Optuna study, with the sampler of one trial.

        Each trial has a sampler's seed of its own, so a resumed search draws what an unbroken one would.
        """
        assert self.folder is not None
        optuna = self._optuna
        journal = self._optuna.storages.journal
        path = self.folder / "study.log"
        lock = journal.JournalFileOpenLock(str(path))
        self.folder.mkdir(exist_ok=True)
        mend(path, lock)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return optuna.create_study(
                study_name="eegdl",
                direction="maximize",
                load_if_exists=True,
                storage=optuna.storages.JournalStorage(journal.JournalFileBackend(str(path), lock)),
                sampler=optuna.samplers.TPESampler(
                    n_startup_trials=_STARTUP, seed=(1000 * self.seed + number) % 2**32, constant_liar=True
                ),
            )

    def _is_choice(self, key: str) -> bool:
        return hasattr(self.space[key], "choices")

    def _plain(self, trial: Any) -> SweepTrial:
        values = {key: json.loads(value) if self._is_choice(key) else value for key, value in trial.params.items()}
        return SweepTrial(trial.number, values)

    def _drawn(self, trial: Any) -> SweepTrial:
        """A trial with a value drawn for each setting. Those that it already has are kept."""
        for key, distribution in self.space.items():
            if self._is_choice(key):
                trial.suggest_categorical(key, distribution.choices)
            else:
                suggest = trial.suggest_int if isinstance(distribution.low, int) else trial.suggest_float
                suggest(key, distribution.low, distribution.high, log=distribution.log)
        return self._plain(trial)

    def _claim(self, number: int) -> bool:
        assert self.folder is not None
        return self._held.enter_context(locked(self.folder / f".trial-{number}", wait=False))

    def _is_in_space(self, key: str, value: Any) -> bool:
        distribution = self.space[key]
        if self._is_choice(key):
            return value in distribution.choices
        return isinstance(value, int | float) and distribution.low <= value <= distribution.high

    def _start(self) -> dict[str, Any]:
        given = {key: json.dumps(value) if self._is_choice(key) else value for key, value in self.defaults.items()}
        return {key: value for key, value in given.items() if self._is_in_space(key, value)}

    def next(self) -> SweepTrial | None:
        """A trial that has lost its worker, or a new one; ``None`` if all have been started."""
        self.close()
        study = self._study()
        assert self.folder is not None
        with locked(self.folder / ".lock"):
            for earlier in study.trials:
                if (
                    earlier.state.name == "RUNNING"
                    and self._claim(earlier.number)
                    and not study.trials[earlier.number].state.is_finished()
                ):
                    return self._drawn(self._optuna.Trial(self._study(earlier.number), earlier._trial_id))
            count = sum(trial.state.name != "WAITING" for trial in study.trials)
            if count >= self.trials:
                return None
            if not study.trials:
                study.enqueue_trial(self._start())
            self._claim(count)
            return self._drawn(self._study(count).ask())

    def _running(self, trial: SweepTrial) -> Any:
        study = self._study()
        return self._optuna.Trial(study, study.trials[trial.number]._trial_id)

    def report(self, trial: SweepTrial, folds: int, score: float) -> bool:
        """Note a trial's score so far, and say whether it is to be pruned."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # A resumed trial reports its first folds again.
            self._running(trial).report(score, folds)
        # Optuna's own median rule takes a trial's best report, which for a running mean is that of its easiest folds.
        others = [
            other.intermediate_values.get(folds) for other in self._study().trials if other.state.name == "COMPLETE"
        ]
        known = [value for value in others if value is not None]
        return self.pruner == "median" and folds > 1 and len(known) >= _STARTUP and score < statistics.median(known)

    def finish(self, trial: SweepTrial, score: float, pruned: bool) -> None:
        self._study().tell(
            trial.number, None if pruned else score, self._optuna.trial.TrialState.PRUNED if pruned else None
        )

    def fail(self, trial: SweepTrial, message: str) -> None:
        self._running(trial).set_user_attr("error", message)
        self._study().tell(trial.number, state=self._optuna.trial.TrialState.FAIL)

    def close(self) -> None:
        self._held.close()

    def is_done(self) -> bool:
        return sum(trial.state.is_finished() for trial in self._study().trials) >= self.trials

    def best(self) -> SweepTrial:
        study = self._study()
        if not any(trial.state.name == "COMPLETE" for trial in study.trials):
            raise InputError(f"Every trial failed. The first: {study.trials[0].user_attrs.get('error')}")
        return self._plain(study.best_trial)

    def table(self, metric: str = "auc") -> pd.DataFrame:
        """A row for each trial. A pruned trial's score is that of the ``folds`` which it got through."""
        return pd.DataFrame(
            {
                "trial": trial.number,
                "state": trial.state.name.lower(),
                metric: trial.value,
                "folds": trial.last_step or 0,
                **{key: trial.params.get(key) for key in self.space},
                "error": trial.user_attrs.get("error", ""),
            }
            for trial in self._study().trials
        )

    def importance(self) -> dict[str, float]:
        """Each setting's share in the differences between the finished trials; nothing if those do not differ."""
        study = self._study()
        if len({trial.value for trial in study.trials if trial.state.name == "COMPLETE"}) < 3:
            return {}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return dict(self._optuna.importance.get_param_importances(study))
