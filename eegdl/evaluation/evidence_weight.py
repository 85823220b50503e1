"""How far a model's probabilities can be taken at their word when flashes are added up.

A model that is too sure of each flash is far too sure of their sum. The weight is the factor that makes its
log-likelihood ratios true on held-out flashes.
"""

import numpy as np
import pandas as pd

from eegdl.functional.calibration import Array, as_logits, calibrate

_MOST_GROUPS = 10
_LEAST_SHARE = 0.25  # Of the slope, however few the flashes are.


def evidence_weight(ratios: Array, is_target: Array) -> float:
    """How far a model's log-likelihood ratios can be believed, from held-out flashes; 1 unless both classes occur.

    It is their logistic slope less a standard error. A slope that is too high by chance would cause most early stops.
    """
    y = is_target.astype(np.int64)
    counts = np.bincount(y, minlength=2)
    if not counts.all():
        return 1.0
    slope, _ = calibrate(as_logits(ratios), y, 1 / counts[y])
    spread = (ratios - (np.bincount(y, ratios) / counts)[y]).std()
    error = np.sqrt((1 / counts).sum()) / spread if spread else 0.0
    return float(max(slope - error, _LEAST_SHARE * slope))


def weights_from_others(flashes: pd.DataFrame, personal: bool) -> Array:
    """For each of one model's flashes, a weight that no label of its own trial went into.

    It comes from the other subjects. If there are none, or the models are ``personal``, it comes from the subject's
    other trials. ``flashes`` has ``subject``, ``recording``, ``ratio``, ``is_target`` and perhaps ``trial``.
    """
    trials = flashes.groupby([key for key in ("recording", "trial") if key in flashes], sort=False)
    flashes = flashes.assign(trial=trials.ngroup().to_numpy())
    by_subject = flashes.groupby("subject").indices
    weights = _leaving_out(flashes, "subject")
    if personal or len(by_subject) == 1:
        for rows in by_subject.values():
            own = flashes.iloc[rows]
            if own["trial"].nunique() > 1:
                weights[rows] = _leaving_out(own, "trial")
    return weights


def _leaving_out(flashes: pd.DataFrame, unit: str) -> Array:
    groups = pd.factorize(flashes[unit])[0] % _MOST_GROUPS
    ratios = flashes["ratio"].to_numpy()
    is_target = flashes["is_target"].to_numpy()
    weights = [evidence_weight(ratios[groups != group], is_target[groups != group]) for group in np.unique(groups)]
    return np.array(weights)[groups]
