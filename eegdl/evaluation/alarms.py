"""Scoring held-out decisions as the alarms that the client would raise."""

import numpy as np
import pandas as pd
import scipy.stats

from eegdl.client.alarm import Alarm
from eegdl.data.windows import Windows


def raise_alarms(windows: pd.DataFrame, step: float, span: float, level: float, refractory: float) -> pd.DataFrame:
    """Add the firing ``power``, the ``alarm`` and whether a ``warning`` runs, to windows with a ``time`` and a
    ``positive`` decision. Each fold has its own model, so the rule starts anew in each."""
    parts = []
    for _, of_fold in windows.sort_values("time").groupby(["model", "repeat", "fold", "subject"], sort=False):
        rule = Alarm(step, span, level, refractory)
        states = [
            (rule.add(time, positive), rule.power)
            for time, positive in zip(of_fold["time"], of_fold["positive"], strict=True)
        ]
        of_fold = of_fold.assign(alarm=[raised for raised, _ in states], power=[power for _, power in states])
        since = of_fold["time"] - of_fold["time"].where(of_fold["alarm"]).ffill()
        parts.append(of_fold.assign(warning=since < refractory - step / 2))
    return pd.concat(parts)


def first_tests(windows: pd.DataFrame) -> pd.DataFrame:
    """The windows of each seizure from one pass over the data: the first hold-out and seed that tests on it.

    Further ones would be the same evidence again. Folds of one pass share no window, and all count.
    """
    ordered = windows.sort_values(["repeat", "fold"], kind="stable")
    seed = ordered.groupby(["model", "repeat", "subject", "time"]).cumcount()
    passes = ordered.groupby([ordered["repeat"], seed]).ngroup()
    seizures = [ordered["model"], ordered["subject"], ordered["seizure"]]
    first_with_seizure = passes.where(ordered["true"]).groupby(seizures).transform("min")
    first = first_with_seizure.fillna(passes.groupby(seizures).transform("min"))
    return ordered[passes == first].sort_index()


def held_out_alarms(
    predictions: pd.DataFrame, windows: Windows, span: float, level: float, refractory: float
) -> pd.DataFrame:
    """The `first_tests` of held-out predictions around seizures, with the alarms that they raise."""
    assert windows.step is not None
    described = windows.table.loc[predictions.index]
    decisions = predictions.assign(
        time=described["time"].to_numpy(),
        seizure=described["seizure"].to_numpy(),
        true=predictions["label"] == windows.classes[1],
        positive=predictions["predicted"] == windows.classes[1],
    )
    raised = raise_alarms(decisions.reset_index(drop=True), windows.step, span, level, refractory)
    return first_tests(raised.sort_index())


def alarm_scores(windows: pd.DataFrame, step: float, length: float) -> dict[str, float | None]:
    """The scores of `first_tests` for windows that are ``true`` or not, each with the onset of its ``seizure``.

    An alarm is raised at the end of its window, and is true if that window is. A predictor that warns at random for
    the same share of the time catches each seizure with that chance, which gives ``p``.
    """
    keys = ["subject", "seizure"]
    is_positive = windows["true"]
    alarms = windows[windows["alarm"]]
    n_seizures = len(windows[is_positive].drop_duplicates(keys))
    hours = (~is_positive).sum() * step / 3600
    hits = alarms[alarms["true"]].sort_values("time").drop_duplicates(keys)
    n_false = int((~alarms["true"]).sum())
    time_in_warning = float(windows["warning"].mean())
    return {
        "seizures": n_seizures,
        "predicted": len(hits),
        "sensitivity": len(hits) / n_seizures if n_seizures else None,
        "false_alarms": n_false,
        "interictal_hours": float(hours),
        "false_alarms_per_hour": float(n_false / hours) if hours else None,
        "time_in_warning": time_in_warning,
        "lead_minutes": float(np.median(hits["seizure"] - hits["time"] - length) / 60) if len(hits) else None,
        "p": float(scipy.stats.binom.sf(len(hits) - 1, n_seizures, time_in_warning)),
    }
