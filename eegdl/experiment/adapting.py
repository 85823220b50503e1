"""Putting a stored decoder to new use: on other channels, for other targets, or with other layers frozen."""

import logging
from dataclasses import replace

import torch

from eegdl.data.windows import Windows
from eegdl.errors import InputError, listing
from eegdl.experiment.recipe import Recipe
from eegdl.nn import Decoder, Discriminant, Network
from eegdl.nn.blueprint import Blueprint
from eegdl.nn.stage import fresh_copy
from eegdl.training.provenance import recordings_seen

log = logging.getLogger(__name__)


def takes_any_channels(recipe: Recipe) -> bool:
    """Whether a recipe's decoder takes whichever channels a recording has."""
    if recipe.init_from is not None:
        return Decoder.load(recipe.init_from).takes_any_channels
    return any(getattr(_class_of(stage), "takes_any_channels", False) for stage in recipe.stages)


def _class_of(part: object) -> object:
    return part.target if isinstance(part, Blueprint) else type(part)


def _head_settings(recipe: Recipe) -> dict[str, object]:
    return dict(recipe.head.settings) if isinstance(recipe.head, Blueprint) else {}


def decays_stored_weights(recipe: Recipe) -> bool:
    """Whether weight decay would draw stored weights to 0. A `Discriminant`'s draws it back to its start."""
    if recipe.init_from is None:
        return _head_settings(recipe).get("weights") is not None
    return not isinstance(Decoder.load(recipe.init_from).head, Discriminant)


def builds_network(recipe: Recipe) -> bool:
    """Whether a recipe builds a `Network` as its head. With ``init_from``, it builds none."""
    return recipe.init_from is None and _class_of(recipe.head) is Network


def on_channels_of(decoder: Decoder, windows: Windows) -> Decoder:
    """The decoder on the windows' channels if it takes any, and otherwise as it is."""
    signal = windows.signal
    return decoder.for_channels(signal.channels, signal.positions) if decoder.takes_any_channels else decoder


def on_own_channels(decoder: Decoder, windows: Windows) -> Decoder:
    """`on_channels_of`, in which a decoder of other, fixed channels first interpolates those from the windows'."""
    decoder = on_channels_of(decoder, windows)
    signal = windows.signal
    if decoder.signal.channels == signal.channels or decoder.alignment is not None:
        return decoder
    return decoder.behind_interpolation(replace(decoder.signal, channels=signal.channels, positions=signal.positions))


def _with_freeze(decoder: Decoder, recipe: Recipe) -> Decoder:
    """A network with those layers frozen that the recipe's head names, as for a probe and then the whole."""
    settings = _head_settings(recipe)
    if "freeze" not in settings or not isinstance(decoder.head, Network):
        return decoder
    stored = decoder.stored()
    stored["head"]["settings"]["freeze"] = settings["freeze"]
    return Decoder.from_stored(stored)


def twin_of(decoder: object) -> Decoder:
    """A pretrained decoder's stages and head, with none of its weights and nothing frozen."""
    assert isinstance(decoder, Decoder)
    head = decoder.head
    if not (decoder.pretrained or (isinstance(head, Network) and head.weights is not None)):
        raise InputError("A twin is for a pretrained decoder. Give init_from=, or a network with model.head.weights=.")
    try:
        fresh = decoder.from_nothing()
    except InputError:  # Its stages may name channels that these windows have only by interpolation.
        fresh = decoder.fresh_copy()
    if not isinstance(head, Network):
        return fresh
    stages = list(map(fresh_copy, fresh.stages))
    return Decoder(fresh.signal, fresh.classes, stages, Network(head.module, head.options), task=type(fresh.task))


def starting_decoder(recipe: Recipe, windows: Windows) -> Decoder:
    """The decoder that ``init_from`` names, ready to be trained further on these windows."""
    path = recipe.init_from
    assert path is not None
    decoder = _with_freeze(on_own_channels(Decoder.load(path), windows), recipe)
    if decoder.signal != windows.signal:
        raise InputError(f"{path} takes {decoder.signal}, and these data give {windows.signal}.")
    if recordings_seen(decoder) & set(windows.digests):
        log.warning(
            f"{path}, or a model that it started from, was trained on some of these very recordings, so the held-out "
            f"scores {'are' if decoder.task.has_labels else 'may be'} too high."
        )
    if decoder.alignment is not None:  # Each fold has its own.
        decoder = decoder.with_alignment(None)
    if (decoder.classes, type(decoder.task)) != (windows.classes, type(windows.task)):
        if decoder.task.has_labels and windows.task.has_labels:
            log.warning(
                f"{path} gives {listing(decoder.classes)}, and these data have {listing(windows.classes)}, so it gets "
                "a new head. If they are the same, give them its names in data.events."
            )
        with torch.random.fork_rng([]):
            torch.default_generator.manual_seed(recipe.seed)
            decoder = decoder.with_new_head(windows.classes, type(windows.task))
    decoder.pretrained = True
    return decoder
