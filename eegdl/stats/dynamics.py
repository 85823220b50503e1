"""Tests of graph measures between the periods around seizures, and between channels."""

import math
from collections.abc import Collection

import numpy as np
import pandas as pd
import scipy.stats

from eegdl.stats.groups import compare, false_discovery, places_of

_MOST_FOR_NORMALITY = 5000


def _normality(values: pd.Series) -> float:
    values = values.iloc[:: math.ceil(len(values) / _MOST_FOR_NORMALITY)]
    return float(scipy.stats.shapiro(values).pvalue) if len(values) > 2 and values.nunique() > 1 else np.nan


def _over_seizures(differences: pd.Series) -> float:
    differences = differences.dropna()
    return float(scipy.stats.wilcoxon(differences).pvalue) if len(differences) > 1 and differences.any() else np.nan


def period_tests(features: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """Test pre-ictal against inter-ictal windows, for each feature of one patient.

    ``p_windows`` is Mann–Whitney's, and far too small, since neighbouring windows are alike. ``p_seizures`` is
    Wilcoxon's on each seizure's difference of means.
    """
    preictal = features[table["label"] == "preictal"]
    interictal = features[table["label"] == "interictal"]
    tests = compare(interictal.to_numpy(), preictal.to_numpy())
    differences = preictal.groupby(table["seizure"]).mean() - interictal.groupby(table["seizure"]).mean()
    paired = differences.apply(_over_seizures).to_numpy()
    return places_of(list(features)).assign(
        median_interictal=tests["median_first"],
        median_preictal=tests["median_second"],
        rank_biserial=tests["rank_biserial"],
        p_normal_interictal=interictal.apply(_normality).to_numpy(),
        p_normal_preictal=preictal.apply(_normality).to_numpy(),
        p_windows=tests["p_mw"],
        q_windows=tests["q_mw"],
        seizures=differences.count().to_numpy(),
        seizures_higher=(differences > 0).sum().to_numpy(),
        p_seizures=paired,
        q_seizures=false_discovery(paired),
    )


def zone_tests(features: pd.DataFrame, table: pd.DataFrame, zone: Collection[str]) -> pd.DataFrame:
    """Test the onset zone against the other channels.

    The test is Mann–Whitney's on each channel's mean: in each period, and for the ``change`` from inter-ictal to
    pre-ictal.
    """
    means = features.groupby(table["label"]).mean().T.reset_index(drop=True)
    means["change"] = means["preictal"] - means["interictal"]
    places = places_of(list(features))
    parts = []
    for feature, columns in places[places["electrode"] != ""].groupby("feature", sort=False):
        inside = columns["electrode"].isin(zone).to_numpy()
        values = means.loc[columns.index].to_numpy()
        parts.append(compare(values[~inside], values[inside]).assign(feature=feature, period=means.columns))
    tests = pd.concat(parts, ignore_index=True)
    tests = tests.rename(columns={"median_first": "median_other", "median_second": "median_zone", "p_mw": "p"})
    tests["q"] = false_discovery(tests["p"])
    return tests[["feature", "period", "median_other", "median_zone", "rank_biserial", "p", "q"]]
