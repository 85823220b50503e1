"""Which wavelet keeps most of an ERP in its slow levels."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import scipy.stats
from numpy.typing import NDArray


def reconstruction_sizes(x: NDArray[np.float32], rebuilt: Mapping[str, NDArray[np.float32]]) -> pd.DataFrame:
    """For each wavelet and window, the RMS of the reconstruction and of what it leaves out."""

    def rms(values: NDArray[np.float32]) -> NDArray[np.float64]:
        return np.sqrt(np.square(values, dtype=np.float64).mean((1, 2)))

    return pd.concat(
        [pd.DataFrame({"wavelet": name, "rms": rms(y), "rms_error": rms(x - y)}) for name, y in rebuilt.items()]
    )


def compare_wavelets(sizes: pd.DataFrame) -> pd.DataFrame:
    """One-way ANOVA across wavelets, and a rank test that allows for every wavelet seeing the same windows."""
    rows = []
    for measure in ("rms", "rms_error"):
        groups = [values.to_numpy() for _, values in sizes.groupby("wavelet", sort=False)[measure]]
        paired = ("Friedman", scipy.stats.friedmanchisquare) if len(groups) > 2 else ("Wilcoxon", scipy.stats.wilcoxon)
        for name, test in (("one-way ANOVA", scipy.stats.f_oneway), paired):
            result = test(*groups)
            rows.append({"measure": measure, "test": name, "statistic": result.statistic, "p": result.pvalue})
    return pd.DataFrame(rows)
