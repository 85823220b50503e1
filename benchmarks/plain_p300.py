"""The models of ``eegdl train`` on ``p300-speller``, as a researcher would script them with MNE and pyRiemann.

The decoder's stand-in is the closed form that it starts from, and Pearson's is naive Bayes. Nothing is trained by
gradients or stored, and there are no intervals and no report.
"""

import sys
from pathlib import Path
from typing import Any

import mne
import numpy as np
import scipy.io
from numpy.typing import NDArray
from pyriemann.estimation import XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from sklearn.calibration import CalibratedClassifierCV
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import KFold
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, RobustScaler
from sklearn.svm import SVC, LinearSVC

Array = NDArray[Any]


def epochs_of(file: Path, low: float, high: float, sfreq: float) -> tuple[Array, Array]:
    stored = scipy.io.loadmat(file, simplify_cells=True)
    raw = mne.io.RawArray(stored["y"].T, mne.create_info(8, stored["fs"], "eeg")).filter(low, high, method="iir")
    onsets = np.flatnonzero(stored["trig"])
    events = np.column_stack([onsets, 0 * onsets, stored["trig"][onsets] > 0]).astype(int)
    epochs = mne.Epochs(raw, events, tmin=0, tmax=0.8, baseline=None, preload=True).resample(sfreq)
    return epochs.get_data(), epochs.events[:, 2]


def on_waveform(classifier: Any) -> Any:
    return make_pipeline(FunctionTransformer(lambda x: x.reshape(len(x), -1)), RobustScaler(), classifier)


def on_covariances(classifier: Any, mean: str) -> Any:
    covariances = XdawnCovariances(4, estimator="oas", xdawn_estimator="oas")
    return make_pipeline(covariances, TangentSpace({"mean": mean, "map": "riemann"}), classifier)


def lda() -> Any:
    return LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")


def with_probabilities(machine: Any) -> Any:
    return on_waveform(CalibratedClassifierCV(machine, cv=3, ensemble=False))


# Each model is the mean of its parts, and each part has its band and its rate.
MODELS = {
    "bank": [
        *((on_covariances(lda(), "euclid"), (*band, 50)) for band in ((0.25, 2), (2, 8), (8, 16))),
        (on_waveform(lda()), (0.25, 16, 50)),
    ],
    "lda": [(on_waveform(lda()), (1, 20, 50))],
    "svm_linear": [(with_probabilities(LinearSVC(C=0.001, class_weight="balanced")), (1, 20, 50))],
    "svm_rbf": [(with_probabilities(SVC(class_weight="balanced")), (1, 20, 50))],
    "pearson": [(on_waveform(GaussianNB()), (1, 20, 50))],
    "xdawn": [(on_covariances(LogisticRegression(max_iter=1000), "riemann"), (1, 20, 64))],
}


def main() -> None:
    mne.set_log_level("error")
    aucs: dict[str, list[float]] = {name: [] for name in MODELS}
    for file in sorted(Path(sys.argv[1]).glob("*.mat")):
        inputs = {key: epochs_of(file, *key) for key in {key for parts in MODELS.values() for _, key in parts}}
        _, y = next(iter(inputs.values()))
        for name, parts in MODELS.items():
            for train, test in KFold(5).split(y):
                fitted = [(part.fit(inputs[key][0][train], y[train]), inputs[key][0][test]) for part, key in parts]
                aucs[name].append(roc_auc_score(y[test], sum(part.predict_proba(x)[:, 1] for part, x in fitted)))
            for part, key in parts:  # The person's final model.
                part.fit(*inputs[key])
    print({name: round(float(np.mean(values)), 3) for name, values in aucs.items()})


if __name__ == "__main__":
    main()
