"""Making any of braindecode's models take the windows at hand.

Some need the channels' names and places, some a window of whole patches or of a least length, and some give features
in place of logits. Nothing lists which, so each way is tried on two windows, the plainest first.
"""

import functools
import inspect
import json
import logging
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np
import torch
from torch import Tensor, nn

from eegdl.descriptions import Description, Signal
from eegdl.electrodes import MONTAGE
from eegdl.errors import InputError, check_keys, did_you_mean, listing, need, need_torchaudio
from eegdl.spellings import site_key

log = logging.getLogger(__name__)

_IGNORE_PLACES = ("BIOT",)  # It takes them, as all models do, and knows its channels by their order.
_PATCHES = (32, 200)  # Samples.
_LEAST_LENGTHS = (256, 400, 512, 1000, 2000, 2560, 3000, 4000)


def model_class(name: str) -> type[nn.Module]:
    need_torchaudio("braindecode")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        registry = need("braindecode.models.util", "braindecode")
    models = {**registry.models_dict, **registry.interpolated_models_dict}
    if name not in models:
        raise InputError(
            f"braindecode has no model {name}.{did_you_mean(name, models)} It has {listing(sorted(models), 100)}."
        )
    return models[name]


def construct(kind: type[nn.Module], facts: Mapping[str, Any], options: Mapping[str, Any]) -> nn.Module:
    """Make a model with its options, and with those of the ``facts`` that its constructor takes."""
    parameters = inspect.signature(kind.__init__).parameters
    return kind(**{**{name: value for name, value in facts.items() if name in parameters}, **options})


def facts_of(description: Description, n_outputs: int) -> dict[str, Any]:
    facts = {"n_chans": description.shape[0], "n_times": description.shape[-1], "n_outputs": n_outputs}
    return {**facts, "sfreq": description.sfreq} if isinstance(description, Signal) else facts


def usable_options(kind: type[nn.Module], options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that a model takes. ``drop_prob`` is in the shipped config, so it is left out where unknown."""
    _, *parameters = inspect.signature(kind.__init__).parameters.values()
    names = [parameter.name for parameter in parameters]
    usable = dict(options)
    if "drop_prob" in usable and "drop_prob" not in names:
        log.info(f"{kind.__name__} has no drop_prob, so that option is left out.")
        del usable["drop_prob"]
    if all(parameter.kind != parameter.VAR_KEYWORD for parameter in parameters):
        check_keys(kind.__name__, usable, names)
    return usable


@functools.cache
def _channel_info(channels: Sequence[str], sfreq: float) -> tuple[list[dict[str, Any]], list[str]]:
    """MNE's description of the channels, and those that are no electrode of the 10–05 system.

    Each of those stands in for a free electrode of the 10–10 system.
    """
    montage = mne.channels.make_standard_montage(MONTAGE)
    electrodes = {name.lower(): name for name in montage.ch_names}
    names = [electrodes.get(site_key(channel)) for channel in channels]
    free = [name for name in mne.channels.make_standard_montage("biosemi64").ch_names if name not in names]
    unknown = [channel for channel, name in zip(channels, names, strict=True) if name is None]
    spread = [free[i] for i in np.linspace(0, len(free), min(len(unknown), len(free)), endpoint=False).astype(int)]
    stand_ins = iter([*spread, *(name for name in montage.ch_names if name not in (*names, *spread))])
    info = mne.create_info([name or next(stand_ins) for name in names], sfreq, "eeg")
    return info.set_montage(montage, verbose="error")["chs"], unknown


@dataclass(frozen=True)
class Fitting:
    """How a model takes some windows.

    Attributes:
        n_times: Its input's length, to which windows are padded with zeros.
        has_channels: Whether it is told the channels' names and places.
        n_features: How many it gives for a linear layer to take, if it gives no logits.
    """

    n_times: int
    has_channels: bool
    n_features: int = 0

    def build(self, name: str, signal: Signal, n_outputs: int, options: Mapping[str, Any]) -> nn.Module:
        facts = {**facts_of(signal, n_outputs), "n_times": self.n_times}
        if self.has_channels:
            facts["chs_info"] = _channel_info(signal.channels, signal.sfreq)[0]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return construct(model_class(name), facts, options)

    def call(self, network: nn.Module, x: Tensor) -> Any:
        if self.n_times > x.shape[-1]:
            x = nn.functional.pad(x, (0, self.n_times - x.shape[-1]))
        if self.has_channels and "ch_names" in inspect.signature(network.forward).parameters:
            channels: Any = network.chs_info
            return network(x, ch_names=[channel["ch_name"] for channel in channels])
        return network(x)


def _fittings(n_times: int, prefers_channels: bool) -> Iterator[Fitting]:
    whole_patches = (patch * math.ceil(n_times / patch) for patch in _PATCHES)
    for length in sorted({n_times, *whole_patches, *(least for least in _LEAST_LENGTHS if least > n_times)}):
        yield Fitting(length, prefers_channels)
        yield Fitting(length, not prefers_channels)


@functools.cache
def _first_fitting(name: str, signal: Signal, n_outputs: int, options: str, prefers_channels: bool) -> Fitting:
    model_class(name)
    _channel_info(signal.channels, signal.sfreq)  # A failure of these is not the model's, and must not pass for one.
    errors = []
    for fitting in _fittings(signal.n_times, prefers_channels):
        try:
            with torch.random.fork_rng([]), torch.no_grad(), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                network = fitting.build(name, signal, n_outputs, json.loads(options)).eval()
                output = fitting.call(network, torch.randn(2, *signal.shape))
            shape = output.shape[1:]
        except Exception as error:  # The models refuse an input in every possible way.
            errors.append(error)
            if "download" in str(error):
                break
        else:
            return fitting if shape == (n_outputs,) else replace(fitting, n_features=math.prod(shape))
    cause = " ".join(str(errors[:2][-1]).split()).rstrip(".")
    raise InputError(
        f"{name} cannot be built for {len(signal.channels)} channels of {signal.n_times} samples at "
        f"{signal.sfreq:g} Hz: {cause}. See its options in braindecode's manual."
    )


def fitting_of(
    name: str, signal: Signal, n_outputs: int, options: Mapping[str, Any], prefers_channels: bool
) -> Fitting:
    """The plainest `Fitting` that works. Stored weights, most likely trained with the channels, prefer those."""
    fitting = _first_fitting(name, signal, n_outputs, json.dumps(options), prefers_channels)
    if fitting.n_times > signal.n_times:
        log.warning(
            f"{name} cannot take {signal.n_times} samples, so windows are padded with zeros to {fitting.n_times}."
        )
    unknown = _channel_info(signal.channels, signal.sfreq)[1] if fitting.has_channels else []
    if unknown and name not in _IGNORE_PLACES:
        log.warning(
            f"{name} uses the places of the channels, and those of {listing(unknown, 8)} are made up. Name the "
            "electrodes with +data.read.ch_names=[...]."
        )
    return fitting
