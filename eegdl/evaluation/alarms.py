"""Scoring held-out decisions as the alarms that the client would raise."""

import numpy as np
import pandas as pd
import scipy.stats

from eegdl.client.alarm import Alarm


def raise_alarms(windows: pd.DataFrame, step: float, span: float, level: float, refractory: float) -> pd.DataFrame:
    """Add the firing ``power``, the ``alarm`` and whether a ``warning`` runs, to windows with a ``time`` and a
    ``positive`` decision. Each fold has its own model, so the rule starts anew in each."""
    parts = []
    for _, own in windows.sort_values("time").groupby(["model", "repeat", "fold", "subject"], sort=False):
        rule = Alarm(step, span, level, refractory)
        states = [
            (rule.add(time, positive), rule.power) for time, positive in zip(own["time"], own["positive"], strict=True)
        ]
        own = own.assign(alarm=[raised for raised, _ in states], power=[power for _, power in states])
        since = own["time"] - own["time"].where(own["alarm"]).ffill()
        parts.append(own.assign(warning=since < refractory - step / 2))
    return pd.concat(parts)


def alarm_scores(windows: pd.DataFrame, step: float, length: float) -> dict[str, float | None]:
    """The scores of `raise_alarms` for windows that are ``true`` or not, each with the onset of its ``seizure``.

    An alarm is raised at the end of its window, and is true if that window is. A predictor that warns at random for
    the same share of the time catches each seizure with that chance, which gives ``p``.
    """
    keys = ["repeat", "subject", "seizure"]
    true = windows["true"]
    alarms = windows[windows["alarm"]]
    seizures = len(windows[true].drop_duplicates(keys))
    hours = (~true).sum() * step / 3600
    hits = alarms[alarms["true"]].sort_values("time").drop_duplicates(keys)
    false = int((~alarms["true"]).sum())
    warning = float(windows["warning"].mean())
    return {
        "seizures": seizures,
        "predicted": len(hits),
        "sensitivity": len(hits) / seizures if seizures else None,
        "false_alarms": false,
        "interictal_hours": float(hours),
        "false_alarms_per_hour": float(false / hours) if hours else None,
        "time_in_warning": warning,
        "lead_minutes": float(np.median(hits["seizure"] - hits["time"] - length) / 60) if len(hits) else None,
        "p": float(scipy.stats.binom.sf(len(hits) - 1, seizures, warning)),
    }
