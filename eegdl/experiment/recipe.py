"""All that decides an experiment, apart from its windows."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

from eegdl.calls import call, convert
from eegdl.client.alarm import Alarm
from eegdl.data.settings import DataSettings, absolute
from eegdl.data.splits import Split
from eegdl.display import Displayed
from eegdl.errors import InputError, check_choice, check_count, listing
from eegdl.evaluation.control import ControlSettings
from eegdl.evaluation.own_metrics import Metric, checked_metrics
from eegdl.evaluation.rule_choice import ALARM, RuleChoice
from eegdl.nn import Head, Stage
from eegdl.nn.blueprint import Blueprint, as_blueprints
from eegdl.pretrained import is_shipped
from eegdl.tasks.task import Task, task_named
from eegdl.training.settings import Training
from eegdl.training.trainer import check_trainer

TWIN = "twin"  # In place of a baseline: the pretrained decoder, from a random start.

Axes = Mapping[str, Mapping[str, list[Any]]]  # A class's name, one of its settings, and the values to try.


@dataclass(frozen=True)
class BaselineRecipe:
    """The blueprints of a baseline's estimator and of its stages, which by default are the decoder's."""

    estimator: Any
    stages: Sequence[Blueprint] | None = None
    flatten: bool = True
    most_windows: int | None = None


@dataclass(frozen=True)
class Reserve:
    """The ``share`` of the data that is set aside, and whether to ``score`` on it alone."""

    share: float = 0.0
    score: bool = False

    def __post_init__(self) -> None:
        check_choice("reserve.score", self.score, [True, False])
        if self.score and not self.share:
            raise InputError("reserve.score=true needs a reserve.share above 0.")


@dataclass(frozen=True, repr=False)
class Recipe(Displayed):
    """An experiment with no data: how windows are cut, the decoder, its training, and how it is scored.

    `eegdl.recipe` gives a shipped one, and ``dataclasses.replace`` a changed copy of any.

    Args:
        stages: The steps from a raw window to features. Each fit gets new ones with the same settings.
        head: The classifier.
        name: The decoder's name in the results.
        task: ``classification``, ``regression``, or a task's class.
        training: How the decoder is trained, pooled and aligned: a `eegdl.Training`, or a dict of its arguments.
        data: A dict of the settings under ``data``, such as ``tmax``.
        split: A dict of the settings under ``split``, with its ``name``.
        baselines: By name: scikit-learn estimators, which get the decoder's stages; other recipes, of which the
            decoder and its training count; or ``"twin"``, which is a pretrained decoder from a random start.
        experiment: The name of the experiment, which a run's folder gets by default.
        metrics: Further metrics by name, each a function of the true and the predicted values as scikit-learn's are.
        final: Whether to fit each model on all the data after the folds.
        seed, init_from, choose, grid, score_by, alarm, control, reserve: As the settings of ``eegdl train``.
        audit, audit_permutations, relevance, learning_curve: As the settings of ``eegdl train``.

    Example:
        >>> from eegdl import nn
        >>> stages = [nn.Butterworth(1, 20), nn.Resample(50), nn.Crop(), nn.Standardize()]
        >>> recipe = eegdl.Recipe(stages, nn.MLP([16]), name="mine", training={"max_epochs": 5})
        >>> len(recipe.stages), recipe.training.max_epochs
        (4, 5)
    """

    stages: Sequence[Stage | Blueprint]
    head: Head | Blueprint
    _: KW_ONLY
    name: str = "decoder"
    task: str | type[Task] = "classification"
    training: Training = field(default_factory=Training)
    data: DataSettings = field(default_factory=DataSettings)
    split: Split = field(default_factory=Split)
    baselines: Mapping[str, "BaselineRecipe | Recipe | str"] = field(default_factory=dict)
    experiment: str = "run"
    final: bool = True
    seed: int = 0
    init_from: str | os.PathLike[str] | None = None
    choose: Axes = field(default_factory=dict)
    grid: Axes = field(default_factory=dict)
    score_by: str = "window"
    alarm: Mapping[str, float | None] | None = None
    reserve: Reserve = field(default_factory=Reserve)
    audit: bool = False
    audit_permutations: int = 19
    relevance: int | str = "auto"
    learning_curve: Sequence[float] = ()
    metrics: Mapping[str, Metric | Blueprint] = field(default_factory=dict)
    control: Mapping[str, float | None] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.stages, list | tuple):
            raise InputError(f"stages is a list, such as [Butterworth(1, 20), Crop()], not {self.stages!r}.")
        if not isinstance(self.baselines, Mapping):
            raise InputError(
                "A Recipe's baselines are estimators by name. cross_validate takes the shipped ones' names."
            )
        baselines = {name: _as_baseline(name, baseline) for name, baseline in self.baselines.items()}
        object.__setattr__(self, "stages", tuple(as_blueprints(self.stages)))
        object.__setattr__(self, "head", as_blueprints(self.head))
        object.__setattr__(self, "baselines", baselines)
        if self.init_from is not None and not is_shipped(self.init_from):
            object.__setattr__(self, "init_from", absolute(self.init_from))
        for name, kind in {"training": Training, "data": DataSettings, "split": Split, "reserve": Reserve}.items():
            convert(self, name, kind)
        self._check_scoring()
        self._check_control()
        check_trainer(self.training)

    @property
    def task_type(self) -> type[Task]:
        return task_named(self.task)

    @property
    def baseline_arguments(self) -> dict[str, dict[str, Any]]:
        """The arguments of each classic baseline, with the decoder's stages for one that has none of its own."""
        return {
            name: {**vars(baseline), "stages": self.stages if baseline.stages is None else baseline.stages}
            for name, baseline in self.baselines.items()
            if isinstance(baseline, BaselineRecipe)
        }

    @property
    def peers(self) -> dict[str, "Recipe"]:
        """The baselines that are recipes, each with this one's task, windows, seed and hardware."""
        hardware = {key: getattr(self.training, key) for key in ("accelerator", "devices", "num_nodes")}
        shared: dict[str, Any] = {"task": self.task, "data": self.data, "seed": self.seed, "baselines": {}, "grid": {}}
        shared |= {"alarm": None, "control": None, "metrics": {}}
        return {
            name: replace(peer, **shared, training=replace(peer.training, **hardware))
            for name, peer in self.baselines.items()
            if isinstance(peer, Recipe)
        }

    @property
    def peer_trainings(self) -> dict[str, Training]:
        """The training of each baseline that is a decoder."""
        twins = {name: self.training for name, baseline in self.baselines.items() if baseline == TWIN}
        return {**twins, **{name: peer.training for name, peer in self.peers.items()}}

    @property
    def pools(self) -> bool:
        """Whether any of the recipe's decoders starts from everyone's windows."""
        return any(training.pool for training in (self.training, *self.peer_trainings.values()))

    @property
    def rules(self) -> RuleChoice | ControlSettings | None:
        """The commands' rule if its threshold is open, or any alarm rules that ``choose`` names for a detector."""
        control = self.control_settings
        if control is not None and control.threshold is None:
            return control
        axes = self.choose.get(ALARM) if isinstance(self.choose, Mapping) else None
        if not isinstance(axes, Mapping) or self.alarm is None or not self.data.is_detection:
            return None
        tried = {key: values for key, values in axes.items() if values is not None}
        return RuleChoice(self.alarm, tried) if tried else None

    @property
    def control_settings(self) -> ControlSettings | None:
        if self.control is None:
            return None
        return call("control", ControlSettings, self.control, idle=str(self.data.idle))

    def _check_control(self) -> None:
        if not self.task_type.has_labels:
            object.__setattr__(self, "control", None)
        if self.control is None:
            return
        if self.data.idle is None or self.task_type.kind != "classification" or self.score_by != "window":
            raise InputError("control needs the classes of sliding windows, and an idle one: use data=self_paced.")
        call("control", ControlSettings, self.control, idle="")

    def _check_scoring(self) -> None:
        check_count("seed", self.seed, least=0)
        check_choice("score_by", self.score_by, ["window", "subject"])
        check_choice("final", self.final, [True, False])
        check_choice("audit", self.audit, [True, False])
        check_count("audit_permutations", self.audit_permutations, least=0)
        if self.audit and self.reserve.score:
            raise InputError("The reserve is scored only once, so it cannot be audited. Audit a run with no reserve.")
        if self.relevance != "auto":
            check_count("relevance, unless it is auto,", self.relevance, least=0)
        lengths = self.learning_curve
        if not (isinstance(lengths, list | tuple) and all(type(one) in (int, float) and one > 0 for one in lengths)):
            raise InputError(f"learning_curve is a list of seconds, such as [15,30,60], not {lengths!r}.")
        object.__setattr__(self, "metrics", checked_metrics(self.metrics, self.task_type))
        if not self.task_type.has_labels:
            object.__setattr__(self, "alarm", None)
        if self.task_type.kind != "classification" and self.alarm is not None:
            raise InputError(f"An alarm needs two classes, and task={self.task_type.name} has none. Set alarm=null.")
        if self.alarm is not None:
            call("alarm", Alarm, self.alarm, step=1.0, length=1.0)

    def summary(self) -> tuple[str, dict[str, str]]:
        data = self.data
        training = self.training
        window = f"{data.tmin} to {data.tmax} s from each marker"
        if data.length is not None:
            window = f"{data.length} s, every {data.step or data.length} s"
        optimizer = getattr(training.optimizer, "__name__", training.optimizer)
        usual = Training()
        unusual = {name: value for name, value in vars(training).items() if value != getattr(usual, name)}
        unusual = {"max_epochs": training.max_epochs, **training.options, **unusual}
        steps = [f"{name}={_shortened(value)}" for name, value in unusual.items() if not name.startswith("optimizer")]
        facts = {
            "task": self.task_type.name,
            "window": window,
            "stages": "\n".join(map(_shortened, self.stages)) or "none",
            "head": _shortened(self.head),
            "training": ", ".join([str(optimizer), *steps]),
            "split": self.split.name,
            "baselines": listing(self.baselines),
        }
        if self.init_from is not None:
            facts = {**facts, "stages": f"those of {self.init_from}", "head": "likewise"}
        return f"Recipe {self.experiment}, with the decoder {self.name}", facts


def _as_baseline(name: str, baseline: object) -> "BaselineRecipe | Recipe | str":
    if isinstance(baseline, str) and baseline != TWIN:
        raise InputError(f"The baseline {name} is an estimator, a Recipe or {TWIN!r}, not {baseline!r}.")
    return baseline if isinstance(baseline, BaselineRecipe | Recipe | str) else BaselineRecipe(as_blueprints(baseline))


def _shortened(part: object, most: int = 100) -> str:
    text = repr(part)
    return text if len(text) <= most else f"{text[: most - 1]}…"
