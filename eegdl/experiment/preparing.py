"""Making a recipe and its windows agree, and settling what the recipe leaves to the data."""

import functools
import logging
from dataclasses import replace

from eegdl.data.montages import ANY
from eegdl.data.own_channels import MissingChannelError
from eegdl.data.settings import DataSettings
from eegdl.data.windows import Windows
from eegdl.errors import InputError, listing
from eegdl.evaluation.suitability import check_windows
from eegdl.experiment.adapting import builds_network, decays_stored_weights, on_own_channels, takes_any_channels
from eegdl.experiment.loading import make_windows, note_labels_like_values, with_window_of
from eegdl.experiment.recipe import Recipe
from eegdl.export.onnx_model import metadata_of
from eegdl.export.torch_model import TorchModel
from eegdl.nn import Decoder
from eegdl.notes import noting
from eegdl.training.alignment import AlignmentSettings
from eegdl.training.optimizers import DEFAULT_OPTIONS
from eegdl.training.settings import Training
from eegdl.training.workers import WorkerCount

log = logging.getLogger(__name__)

_LIGHT_DECAY = 0.01
_FEWEST_TO_HOLD_OUT = 5  # Subjects.
_AUTO_VALIDATION = 0.25  # Experiments that leave it open have few trials, so the usual share would be too few.


def windows_for(recipe: Recipe, source: object = None, workers: WorkerCount = "auto") -> Windows:
    """The windows that a recipe asks for. ``source`` has the recordings, if they are in memory."""
    with noting(show=None) as notes:
        data = with_pretrained(recipe).data
        if data.channels == ANY and not data.interpolates and not takes_any_channels(recipe):
            log.info("The model takes fixed channels, so those that a recording lacks are interpolated from its own.")
            data = replace(data, bad_channels="interpolate")
        cut = functools.partial(
            make_windows,
            task=recipe.task_type,
            seed=recipe.seed,
            source=source,
            by_date=_needs_dates(recipe),
            workers=workers,
        )
        try:
            windows = cut(data)
        except MissingChannelError:
            if recipe.init_from is None or takes_any_channels(recipe):
                raise
            data = _for_another_cap(data, Decoder.load(recipe.init_from))
            windows = cut(data)
    if recipe.init_from is not None and data.channels not in (None, ANY):
        windows = windows.spelled_as(data.channels).spelled_as(Decoder.load(recipe.init_from).signal.channels)
    return replace(_in_stored_order(windows, recipe), origin=replace(windows.origin, notes=tuple(notes)))


def _in_stored_order(windows: Windows, recipe: Recipe) -> Windows:
    """The windows with their three or more classes in the order of the decoder that they tune, if it has the same."""
    if recipe.init_from is None or len(windows.classes) < 3:
        return windows
    stored = Decoder.load(recipe.init_from).classes
    return replace(windows, classes=stored) if set(stored) == set(windows.classes) else windows


def _for_another_cap(data: DataSettings, decoder: Decoder) -> DataSettings:
    """The settings for recordings that lack some of a stored decoder's channels."""
    log.warning("The recordings lack some of the checkpoint's channels, which are interpolated from their own.")
    if decoder.alignment is not None:  # What is aligned must be what the decoder took.
        return replace(data, bad_channels="interpolate")
    return replace(data, channels=None)


def _needs_dates(recipe: Recipe) -> bool:
    """Whether the split goes by time. Whole recordings with seizures are laid on a timeline in any case."""
    has_timeline = recipe.data.seizures is not None and recipe.data.label is None
    return recipe.split.name == "chronological" and not has_timeline


def matching_windows(windows: Windows, recipe: Recipe) -> Windows:
    """The windows, cut again if the recipe's task, split or seed would have made others, without their source."""
    origin = windows.origin
    is_drawn = origin.data.shuffle_labels or origin.data.average is not None
    is_other_task = type(windows.task) is not recipe.task_type
    lacks_order = _needs_dates(recipe) and not origin.by_date
    if is_other_task or _needs_dates(recipe) != origin.by_date or (is_drawn and recipe.seed != origin.seed):
        has_several = windows.table.groupby("subject")["recording"].nunique().max() > 1
        if windows.fingerprint() == origin.fingerprint:
            windows = windows_for(replace(recipe, data=origin.data), origin.source)
        elif is_other_task or (lacks_order and has_several):
            wanted = f"task={recipe.task_type.name}" if is_other_task else "split=chronological"
            raise InputError(
                f"These windows were not loaded for {wanted}, and have been changed since. Load them with a recipe "
                "that has it, and change them then."
            )
    return replace(_in_stored_order(windows, recipe), origin=replace(windows.origin, source=None))


def settled(recipe: Recipe, windows: Windows) -> Recipe:
    """The recipe for these windows, with each ``auto`` of its split replaced, and with what ``init_from`` decides."""
    recipe = replace(with_pretrained(replace(recipe, data=windows.origin.data)), data=windows.origin.data)
    note_labels_like_values(windows)
    if recipe.init_from is not None:
        check_windows(TorchModel(on_own_channels(Decoder.load(recipe.init_from), windows)), windows)
    recipe = replace(recipe, training=_settled_training(recipe))
    peers = {name: _settled_peer(peer) for name, peer in recipe.peers.items()}
    recipe = replace(recipe, baselines={**recipe.baselines, **peers})
    if not recipe.task_type.has_labels:
        recipe = _without_labels(recipe, windows)
    split = replace(recipe.split, validation=validation_share(recipe))
    return replace(recipe, split=split.resolved(windows.table))


def _settled_peer(peer: Recipe) -> Recipe:
    with noting(show=False):  # Its notes would be taken for the decoder's.
        return replace(peer, training=_settled_training(with_pretrained(peer)))


def _without_labels(recipe: Recipe, windows: Windows) -> Recipe:
    """One model for everyone, with one hold-out unless a split is named, and none of the steps that need labels."""
    split = recipe.split
    if split.name == "auto":
        unit = "subject" if windows.table["subject"].nunique() >= _FEWEST_TO_HOLD_OUT else "time"
        split = replace(split, name="holdout", by=unit, folds=None)
    training = replace(recipe.training, pool=False, calibrate=False, stack=False, sensitivity_weight=None)
    return replace(recipe, split=split, training=training, relevance=0, score_by="window")


def _settled_training(recipe: Recipe) -> Training:
    training = recipe.training
    if training.align and training.alignment.cuts is None and takes_any_channels(recipe):
        log.info("A model of any channels aligns each session on its own channels, as alignment.cuts=[] does.")
        training = replace(training, alignment=replace(training.alignment, cuts=()))
    decay = training.options.get("weight_decay")
    if decay != DEFAULT_OPTIONS["adamw"]["weight_decay"]:
        return training
    if decays_stored_weights(recipe):
        log.info(f"The default weight decay would wipe out the stored weights, so it is {_LIGHT_DECAY} here.")
        return replace(training, optimizer_options={**training.optimizer_options, "weight_decay": _LIGHT_DECAY})
    if builds_network(recipe):
        log.warning(
            f"The default weight decay of {decay:g} suits a head on few features, and can hold a network far back. "
            f"Try optimizer.weight_decay={_LIGHT_DECAY}."
        )
    return training


def validation_share(recipe: Recipe) -> float:
    """The recipe's own share. ``auto`` is none, unless more than early stopping reads the validation windows."""
    if recipe.split.validation != "auto":
        return recipe.split.validation
    return _AUTO_VALIDATION if any(map(_needs_validation, (recipe, *recipe.peers.values()))) else 0


def _needs_validation(recipe: Recipe) -> bool:
    training = recipe.training
    is_choosing = recipe.choose or recipe.rules or training.sensitivity_weight is not None
    return bool(is_choosing or training.calibrate or training.callbacks)


def with_pretrained(recipe: Recipe) -> Recipe:
    """The recipe with the name, windows and alignment of the decoder that it starts from, if there is one."""
    if recipe.init_from is None:
        return recipe
    decoder = Decoder.load(recipe.init_from)
    metadata = metadata_of(decoder)
    training = replace(recipe.training, align=decoder.alignment is not None)
    if decoder.alignment is not None:
        log.info("With init_from, the sessions are aligned as the checkpoint's were.")
        training = replace(training, alignment=AlignmentSettings.of(decoder.alignment))
    elif recipe.training.align:
        log.warning("The checkpoint was trained with no alignment, so the sessions are not aligned here.")
    data, changed = with_window_of(recipe.data, decoder)
    if changed:
        log.warning(f"With init_from, the windows are the checkpoint's: {listing(changed)}.")
    log.warning(
        "With init_from, the decoder's stages and head are the checkpoint's. The settings under model, choose and grid "
        "do not change it, and apply to the baselines alone."
    )
    return replace(recipe, name=metadata["model"], data=data, training=training)
