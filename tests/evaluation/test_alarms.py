import numpy as np
import pandas as pd
import pytest

from eegdl.client.alarm import Alarm
from eegdl.evaluation.alarms import alarm_scores, raise_alarms


def test_alarm_scores_of_a_case_worked_by_hand():
    # Minutes. The last six of each fold are pre-ictal, and the onset follows them by one.
    decisions = "..++++++......" + "..++.+", "+...+........." + "+....+"
    folds = [
        pd.DataFrame({"positive": [mark == "+" for mark in marks], "time": 60.0 * (100 * i + np.arange(20))}).assign(
            fold=i, seizure=60 * (100 * i + 21), true=np.arange(20) >= 14, model="m", repeat=0, subject="s"
        )
        for i, marks in enumerate(decisions)
    ]
    windows = raise_alarms(pd.concat(folds), step=60, span=240, level=0.5, refractory=300)
    # Two of four minutes suffice: at 3, again once the refractory time is over at 8, and at 17.
    assert (windows["time"][windows["alarm"]] / 60).tolist() == [3, 8, 17]
    warning = (5 + 5 + 3) / 40
    assert alarm_scores(windows, 60, 60) == pytest.approx(
        {
            "seizures": 2,
            "predicted": 1,
            "sensitivity": 0.5,
            "false_alarms": 2,
            "interictal_hours": 28 / 60,
            "false_alarms_per_hour": 2 * 60 / 28,
            "time_in_warning": warning,
            "lead_minutes": 3,
            "p": 1 - (1 - warning) ** 2,
        }
    )


def test_a_gap_counts_as_negative():
    rule = Alarm(step=1, span=3, level=1, refractory=0)
    assert [rule.add(time, True) for time in (0, 1, 3, 4, 5.01)] == [False, False, False, False, True]
