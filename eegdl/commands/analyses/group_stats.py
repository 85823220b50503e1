"""Two groups of people, compared on the features of a model's fixed stages."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import torch

from eegdl.calls import call
from eegdl.commands.fixed_features import device_of, fixed_features
from eegdl.config import Config
from eegdl.config.data import windows_for_config
from eegdl.data.windows import check_one_group_each, count_classes
from eegdl.errors import InputError
from eegdl.report.findings import Findings
from eegdl.report.groups import group_sections
from eegdl.stats.groups import Multivariate, compare, places_of


def analyse(config: Config, tests: Mapping[str, Any]) -> Findings:
    multivariate = call("analysis.tests", Multivariate, tests)
    windows = windows_for_config(config)
    device = device_of(config)
    windows = windows.take(~windows.table["artefact"])
    check_one_group_each(windows.table, "Correct the labels, or name another column with data.label=")
    groups = windows.table.groupby("subject", sort=False)["label"].first()
    if groups.nunique() != 2 or groups.value_counts().min() < 2:
        raise InputError(
            f"The comparison needs two groups of two or more people, and there are {count_classes(groups)}."
        )
    features = fixed_features(config, windows).groupby(windows.table["subject"], sort=False).mean()
    places = places_of(list(features))
    x = features.to_numpy()
    y = (groups == windows.classes[1]).to_numpy().astype(int)
    if (x == x[0]).all():
        raise InputError("Every feature is constant: all people give the same. Check that the channels are not flat.")
    medians = {
        f"median_{place}": f"median_{name}" for place, name in zip(("first", "second"), windows.classes, strict=True)
    }
    single = pd.concat([places, compare(x[y == 0], x[y == 1]).rename(columns=medians)], axis=1)
    joint = multivariate.table(torch.tensor(x, device=device), torch.tensor(y, device=device), places, config["seed"])
    people = pd.concat([groups, features], axis=1).reset_index()
    sections = group_sections(single, joint, multivariate.distance, x, y, windows.classes)
    return Findings(sections, {"features.csv": people, "feature_tests.csv": single, "distance_tests.csv": joint})
