"""All that a config sets up before anything is trained. Whatever can be refused is refused here."""

import functools
import itertools
import logging
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from eegdl.client.alarm import Alarm
from eegdl.data.pools import with_pools
from eegdl.data.splits import Fold, Split, beside_reserve, final_folds, make_folds, reserved
from eegdl.data.windows import Windows, check_one_group_each, label_carrier
from eegdl.errors import InputError, check_choice, check_count
from eegdl.evaluation.model_selection import Model
from eegdl.evaluation.relevance import windows_to_explain
from eegdl.nn import Decoder
from eegdl.nn.examples import evenly
from eegdl.nn.pipeline import batch_size
from eegdl.runs.resume import begun_folder
from eegdl.training import distributed
from eegdl.training.feature_cache import FeatureCache
from eegdl.training.module import has_weights, weights_of
from eegdl.training.settings import Training
from eegdl.training.trainer import check_trainer
from eegdl.workflows.bulk import sharer
from eegdl.workflows.config import Config, call
from eegdl.workflows.data import load_windows, store_of
from eegdl.workflows.models import adopt_pretrained_window, grid_of, models_of, note_choices
from eegdl.workflows.training_config import note_side_effects, training_of
from eegdl.workflows.user_code import import_targets

log = logging.getLogger(__name__)

_AUTO_VALIDATION = 0.25  # Experiments that leave it open have few trials, so the usual share would be too few.


@dataclass(frozen=True)
class Partition:
    """A data set, and which of its rows each fit gets.

    Attributes:
        all_windows: The data set, with any reserve.
        windows: Those that the run may see, which the folds' rows count.
        finals: The rows of the final models: under ``None`` all, and each subject's if such models are scored.
    """

    all_windows: Windows
    windows: Windows
    split: Split
    folds: list[Fold]
    finals: dict[str | None, Fold]


def load_data(config: Config) -> Windows:
    """Check the settings that need no data, then read the recordings and cut their windows."""
    import_targets(config)
    if config["split"].get("validation") == "auto":
        config["split"]["validation"] = _AUTO_VALIDATION if _needs_validation(config) else 0
    call("split", Split, config["split"])
    _check_settings(config)
    check_trainer(training_of(config))
    adopt_pretrained_window(config)
    return load_windows(config)


def _needs_validation(config: Config) -> bool:
    """Whether anything but early stopping reads the validation windows."""
    settings = training_of(config)
    chooses = config.get("choose") or settings.sensitivity_weight is not None
    return bool(chooses or settings.calibrate or settings.callback_makers)


def split_data(config: Config, all_windows: Windows) -> Partition:
    """Make the folds, and write the split that was chosen into ``config``."""
    seed = config["seed"]
    reserve = config["reserve"]
    split = call("split", Split, config["split"]).resolved(all_windows.table)
    if config["score_by"] == "subject":
        check_one_group_each(all_windows.table, "Correct the labels, or set score_by=window")
        if split.unit != "subject":
            raise InputError("score_by=subject needs whole subjects held out. Use split=by_subject or holdout.")
    config["split"] = {key: getattr(split, key) for key in config["split"]}
    if split.is_personal and "shared_draws" not in config["split"]:
        # New runs store this key. One that was begun without it must keep its folds and its reserve.
        split = replace(split, shared_draws=begun_folder(config) is not None)
        config["split"]["shared_draws"] = split.shared_draws

    windows = all_windows
    if reserve["share"]:
        free_rows, folds = reserved(all_windows.table, split, reserve["share"], seed)
        if not reserve["score"]:
            windows = all_windows.take(np.isin(np.arange(len(all_windows)), free_rows))
            split = beside_reserve(windows.table, split)
    if not reserve["score"]:
        folds = make_folds(windows.table, split, seed)
    finals = final_folds(windows.table, split, seed)
    if config.get("pool"):
        folds = with_pools(windows.table, split, folds)
        everyone, *personal = finals.values()
        finals = dict(zip(finals, [everyone, *with_pools(windows.table, split, personal)], strict=True))
    _check_transfer(config, windows, split, folds)
    if config["trainer"].get("fast_dev_run"):
        folds = folds[:1]
        finals = dict(itertools.islice(finals.items(), 2))  # That of all subjects, and any first subject's own.
    return Partition(all_windows, windows, split, folds, finals)


def _check_transfer(config: Config, windows: Windows, split: Split, folds: list[Fold]) -> None:
    """Say where pooling, alignment and the learning curve cannot do what they are for."""
    if config.get("pool") and not any(fold.pool for fold in folds):
        cause = "there is one subject" if split.is_personal else f"split={split.name} trains no personal models"
        log.info(f"pool=true has no effect, as {cause}.")
    carrier = label_carrier(windows.table)
    if config.get("align") and carrier:
        log.warning(f"Each {carrier} has one label, and alignment takes out how they differ. Try align=false.")
    if config.get("learning_curve") and not split.is_personal:
        raise InputError("learning_curve needs a model for each person. Use split=by_session or split=within_subject.")


@dataclass(frozen=True)
class Experiment:
    """The data, folds and models of a run.

    Attributes:
        models: The decoder, then the baselines.
        grid: The values and the models of each cell of ``grid``.
    """

    config: Config
    partition: Partition
    cache: FeatureCache
    settings: Training
    models: dict[str, Model]
    grid: list[tuple[dict[str, Any], dict[str, Model]]]

    @classmethod
    def build(cls, config: Config, partition: Partition, shared: bool = False) -> Self:
        """Build the models, and try each on a few windows. See `FeatureCache` for ``shared``."""
        settings = training_of(config)
        cache = FeatureCache(
            partition.windows,
            settings.device,
            store_of(config),
            shared,
            None if shared or settings.distributed else sharer(config),
        )
        return cls(config, partition, cache, settings, {}, []).varied(config)

    @classmethod
    def of(cls, config: Config, shared: bool = False) -> Self:
        """Load, split and build."""
        return cls.build(config, split_data(config, load_data(config)), shared)

    def varied(self, config: Config) -> Self:
        """With the models and training of another config, on the same data and folds."""
        models = models_of(config, self.windows)
        settings = training_of(config)
        note_side_effects(config, settings)
        note_choices(config, next(iter(models.values())), settings)
        for decoder in next(iter(models.values())).values():
            assert isinstance(decoder, Decoder)
            settings.check(decoder, self.cache.y[self.partition.finals[None].train])
        sample = evenly(np.arange(len(self.windows)), batch_size(self.windows.signal.shape))
        features = self.cache.features(decoder.pipeline)[sample]
        if (features == features[0]).all():
            raise InputError("Every feature is constant: all windows give the same. Check that no channel is flat.")
        return replace(self, config=config, models=models, settings=settings, grid=grid_of(config, self.windows))

    @property
    def windows(self) -> Windows:
        return self.partition.windows

    @property
    def folds(self) -> list[Fold]:
        return self.partition.folds

    @property
    def primary(self) -> str:
        """The decoder's name."""
        return next(iter(self.models))

    @property
    def local_models(self) -> dict[str, Model]:
        """Those that this process has a part in. Baselines are left to the leader."""
        return self.models if distributed.leads() else {self.primary: self.models[self.primary]}

    @property
    def seed(self) -> int:
        return int(self.config["seed"])

    @functools.cached_property
    def explained(self) -> dict[tuple[int, int], int]:
        """The number of test windows in each repeat and fold on which the decoder's relevance is measured."""
        return windows_to_explain(self.windows, self.folds, self.config.get("relevance", "auto"))

    def priors(self, model: str) -> list[float]:
        """The share of each class that a model's probabilities assume."""
        classes = self.windows.classes
        if self.windows.task.kind != "classification":
            return [1.0]
        shares = self.windows.table["label"].value_counts(normalize=True)[list(classes)].to_numpy()
        loss = self.settings.new_loss()
        # Calibration undoes the weights of the decoder's loss, and the baselines never had them.
        if has_weights(loss) and model == self.primary and not self.settings.calibrate:
            weighted = shares * weights_of(loss, len(classes)).numpy()
            return (weighted / weighted.sum()).tolist()
        return [1 / len(classes)] * len(classes) if self.settings.class_weights else shares.tolist()


def _check_settings(config: Config) -> None:
    reserve = config["reserve"]
    check_choice("score_by", config["score_by"], ["window", "subject"])
    check_choice("audit", config["audit"], [True, False])
    check_count("audit_permutations", config["audit_permutations"], least=0)
    check_choice("reserve.score", reserve["score"], [True, False])
    if reserve["score"] and not reserve["share"]:
        raise InputError("reserve.score=true needs a reserve.share above 0.")
    if config["audit"] and (reserve["score"] or "sweep" in config):
        raise InputError("The reserve is scored only once, so it cannot be audited. Audit a run of eegdl train.")
    if config.get("relevance", "auto") != "auto":
        check_count("relevance, unless it is auto,", config["relevance"], least=0)
    lengths = config.get("learning_curve") or []
    if not (isinstance(lengths, list) and all(type(length) in (int, float) and length > 0 for length in lengths)):
        raise InputError(f"learning_curve is a list of seconds, such as [15,30,60], not {lengths!r}.")
    if config["alarm"] is not None and config.get("task") == "regression":
        raise InputError("An alarm needs two classes, and task=regression has none. Set alarm=null.")
    if config["alarm"] is not None:
        call("alarm", Alarm, config["alarm"], step=1.0)
