"""Each person's successive segments as channel covariances, for the longitudinal analyses."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegdl.commands.fixed_features import device_of
from eegdl.config import Config
from eegdl.config.data import windows_for_config
from eegdl.data.windows import check_one_group_each, count_classes
from eegdl.errors import InputError, check_choice
from eegdl.nn import Butterworth, Covariance
from eegdl.nn.pipeline import Pipeline
from eegdl.stats.longitudinal import logit_shares
from eegdl.training.feature_cache import FeatureCache

log = logging.getLogger(__name__)

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Segments:
    channels: list[str]
    covariances: dict[str, Array]
    groups: pd.Series

    @classmethod
    def of(cls, config: Config, band: Sequence[float] | None, segment: str) -> Self:
        """Cut the recordings into segments, in the order of the files.

        A segment is a ``window``, or the mean of those of a ``recording``.
        """
        check_choice("analysis.segment", segment, ["window", "recording"])
        windows = windows_for_config(config, labelled=False)
        windows = windows.take(~windows.table["artefact"])
        table = windows.table
        check_one_group_each(table, "Correct the labels, or name another column with data.label=")
        filters = [Butterworth(band[0], band[1])] if band else []
        pipeline = Pipeline(windows.signal, [*filters, Covariance(0.0)])
        cache = FeatureCache(windows, device_of(config), windows.origin.data.open_store())
        by_window = cache.features(pipeline)[:][:, 0].astype(float)
        covariances = {}
        for subject, of_subject in table.groupby("subject", sort=False):
            recordings = [by_window[rows.index].mean(0) for _, rows in of_subject.groupby("recording", sort=False)]
            covariances[subject] = by_window[of_subject.index] if segment == "window" else np.array(recordings)
        return cls(list(windows.signal.channels), covariances, table.groupby("subject", sort=False)["label"].first())

    def logits(self, share: str, per_channel: bool) -> dict[str, Array]:
        by_subject = {}
        for subject, covariances in self.covariances.items():
            try:
                by_subject[subject] = logit_shares(covariances, share, per_channel)
            except InputError as error:
                raise InputError(f"{subject}: {error}") from None
        return by_subject

    def compared(self) -> NDArray[np.intp] | None:
        """Each person's group as a number, if there are groups to compare."""
        if self.groups.nunique() > 1 and self.groups.value_counts().min() > 1:
            return pd.factorize(self.groups)[0]
        log.info(f"No groups are compared: that needs two people in each, and there are {count_classes(self.groups)}.")
        return None
