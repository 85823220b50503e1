"""Finding responses with no markers, as peaks in the output of a decoder that slides along the signal."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import scipy.signal
import scipy.special
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from sklearn.linear_model import LogisticRegression

from eegdl.client.bundle import Model
from eegdl.client.evidence import log_ratios
from eegdl.data.labels import Unlabelled
from eegdl.data.placing import Window
from eegdl.data.recordings import Recording
from eegdl.data.store import Store
from eegdl.data.windowing import cut_windows
from eegdl.errors import InputError
from eegdl.evaluation.suitability import check_windows
from eegdl.templates.detection import nearest

Array = NDArray[np.float64]

TOLERANCE = 0.1  # Seconds from a target within which a detection is right.
_STEP = 1 / 32  # Seconds, to the nearest sample.
_APART = 0.2  # Seconds between two detections, at least.
_NEIGHBOURS = 4  # The steps to each side whose log odds are weighed together.
_LEAST_FOUND = 0.1  # Of the training targets.
_BATCH = 1024


@dataclass(frozen=True)
class Stretch:
    """A decoder's log odds of a target, for stimuli at ``onsets`` that are a ``step`` apart."""

    recording: str
    onsets: Array
    log_odds: Array
    step: float

    def neighbourhoods(self) -> Array:
        return sliding_window_view(np.pad(self.log_odds, _NEIGHBOURS, "reflect"), 2 * _NEIGHBOURS + 1)


def slide(model: Model, recording: Recording, store: Store) -> list[Stretch]:
    """Score a recording at every step. Its markers play no part."""
    metadata = model.metadata
    model.check_single_responses("Scanning")
    if metadata.get("alignment"):
        raise InputError("A model with alignment follows a recording by its markers. Train one with align=false.")
    step = max(1, round(_STEP * model.sfreq)) / model.sfreq
    window = Window(metadata["window"][0], metadata["window"][1], metadata["margins"][0], step)
    windows = cut_windows(
        [recording],
        window,
        Unlabelled(),
        model.channels,
        None,
        model.sfreq,
        store,
        interpolates=bool(metadata.get("places")),
    )
    check_windows(model, windows)
    batches = np.array_split(np.arange(len(windows)), 1 + len(windows) // _BATCH)
    p = np.concatenate([model.outputs(windows.x[rows])[:, 1] for rows in batches])
    log_odds = log_ratios(np.nan_to_num(p), 0.5)
    onsets = windows.table["onset"].to_numpy()
    starts = np.flatnonzero(np.abs(np.diff(onsets) - step) > step / 2) + 1
    pieces = zip(np.split(onsets, starts), np.split(log_odds, starts), strict=True)
    return [Stretch(recording.name, *piece, step) for piece in pieces]


def are_right(detections: pd.DataFrame, targets: Mapping[str, Array]) -> NDArray[np.bool_]:
    """Whether each lies at a target of its recording. Detections are too far apart to share one."""
    right = np.zeros(len(detections), dtype=bool)
    for recording, rows in detections.groupby("recording").indices.items():
        right[rows] = nearest(detections["onset"].to_numpy()[rows], targets[recording]) <= TOLERANCE
    return right


@dataclass(frozen=True)
class Detector:
    """Takes the peaks of a probability that reach the ``threshold``.

    The decoder has seen no window between stimuli, and answers to some that are a little off. So a logistic regression,
    with these ``weights`` and ``bias``, tells the shape of a true peak from the log odds around each step. With none,
    the probability is the decoder's own.
    """

    threshold: float
    weights: Array | None = None
    bias: float = 0.0

    @classmethod
    def fit(cls, stretches: Sequence[Stretch], targets: Mapping[str, Array], precision: float) -> Self:
        """With the lowest threshold at which this share of the detections in ``stretches`` is right."""
        distances = np.concatenate([nearest(part.onsets, targets[part.recording]) for part in stretches])
        is_target = distances <= 0.55 * stretches[0].step
        is_clear = is_target | (distances > TOLERANCE)
        if len(set(is_target[is_clear])) < 2:
            raise InputError("The training recordings have no signal between their targets. Give a --threshold.")
        neighbourhoods = np.concatenate([part.neighbourhoods() for part in stretches])
        regression = LogisticRegression(C=0.1, max_iter=1000).fit(neighbourhoods[is_clear], is_target[is_clear])
        weights = regression.coef_[0]
        bias = float(regression.intercept_[0])
        peaks = cls(0.0, weights, bias).detect(stretches).sort_values("p", ascending=False)
        n_right = are_right(peaks, targets).cumsum()
        precisions = n_right / np.arange(1, len(peaks) + 1)
        precisions[n_right < _LEAST_FOUND * is_target.sum()] = 0  # The first few can be right by luck.
        enough = np.flatnonzero(precisions >= precision)
        if not len(enough):
            raise InputError(
                f"To find a tenth of its own training targets, this model's precision is at most "
                f"{precisions.max(initial=0):.2f}. Single responses are too weak: lower --precision, or use markers."
            )
        return cls(float(peaks["p"].iloc[enough[-1]]), weights, bias)

    def detect(self, stretches: Sequence[Stretch]) -> pd.DataFrame:
        """The ``onset``, ``p`` and ``recording`` of each detection."""
        tables = []
        for part in stretches:
            log_odds = part.log_odds if self.weights is None else part.neighbourhoods() @ self.weights + self.bias
            p = scipy.special.expit(log_odds)
            peaks, _ = scipy.signal.find_peaks(p, height=self.threshold, distance=int(_APART / part.step) + 1)
            tables.append(pd.DataFrame({"onset": part.onsets[peaks], "p": p[peaks], "recording": part.recording}))
        return pd.concat(tables, ignore_index=True)
