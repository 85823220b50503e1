"""The options that every format takes: what the user knows better than the file."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, fields

import mne
import numpy as np

from eegdl.errors import InputError
from eegdl.io.arrays import Opened, Track, declared, numbered
from eegdl.io.codes import annotate_runs, channel_track, marker_names, named_tracks
from eegdl.io.tables import number
from eegdl.io.tidy import channels_of, name_channels, signal_channels

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Corrections:
    """The user's options that mend what a file says, or leaves unsaid.

    Attributes:
        ch_names: Names for all channels, or for those that are EEG.
        markers: The channel, column or variable of the marker codes; or several, whose values are joined.
        unit: That of the file's numbers. The reader gives it to the channels that state none. If all of the EEG does,
            it overrules them.
        scale: A factor on all that is measured in volts.
    """

    ch_names: Sequence[str] | None = None
    markers: object = None
    unit: str | None = None
    scale: float | str = 1.0

    def __post_init__(self) -> None:
        if not number(str(self.scale)):
            raise InputError(f"scale is a factor other than 0, such as 0.001, not {self.scale!r}.")

    @classmethod
    def names(cls) -> list[str]:
        return [field.name for field in fields(cls)]

    def _names_all(self, raw: mne.io.BaseRaw) -> bool:
        return self.ch_names is not None and len(self.ch_names) == len(raw.ch_names)

    def name_all(self, raw: mne.io.BaseRaw) -> None:
        if self.ch_names is not None and self._names_all(raw):
            name_channels(raw, self.ch_names, raw.ch_names)

    def name_eeg(self, raw: mne.io.BaseRaw) -> None:
        if self.ch_names is not None and not self._names_all(raw):
            name_channels(raw, self.ch_names, signal_channels(raw))
        if raw.ch_names == numbered(len(raw.ch_names)):
            log.info(f"The channels have no names but ch1 to {raw.ch_names[-1]}. +data.read.ch_names=[...] names them.")

    def find_markers(self, opened: Opened) -> list[int | Track]:
        """The sources of the markers. Those that are channels become trigger channels."""
        sources = [] if opened.epochs is not None else named_tracks(opened, marker_names(self.markers))
        channels = [opened.raw.ch_names[source] for source in sources if isinstance(source, int)]
        opened.raw.set_channel_types(dict.fromkeys(channels, "stim"), on_unit_change="ignore", verbose="error")
        return sources

    def annotate(self, opened: Opened, sources: Sequence[int | Track]) -> None:
        raw = opened.raw
        tracks = [
            channel_track(raw, source, opened.scales[source]) if isinstance(source, int) else source
            for source in sources
        ]
        if tracks:
            annotate_runs(raw, tracks)

    def rescale(self, opened: Opened) -> None:
        raw = opened.raw
        factors = np.ones(len(raw.ch_names))
        signals = [raw.ch_names.index(name) for name in signal_channels(raw)]
        if self.unit is not None and opened.stated and all(opened.stated[i] for i in signals):
            factors[signals] = [declared(self.unit) / opened.scales[i] for i in signals]
        voltages = signals + [raw.ch_names.index(name) for name in channels_of(raw, "eog", "ecg", "emg")]
        factors[voltages] *= number(str(self.scale)) or 1.0
        if (factors == 1).all():
            return
        if raw.preload:
            raw.apply_function(lambda x: x * factors[:, None], picks="all", channel_wise=False, verbose="error")
        else:
            raw._cals = raw._cals * factors
