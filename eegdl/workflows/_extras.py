"""What a training run adds to its scores where the data or the config call for it."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

import pandas as pd

from eegdl.evaluation._choices import choose, paradigm_of
from eegdl.evaluation._cross_validate import Outcome
from eegdl.report._choices import choice_sections
from eegdl.report._page import Section
from eegdl.workflows._experiment import Experiment


@dataclass(frozen=True)
class Findings:
    """Sections of the report, CSV tables by file name, and entries of ``metrics.json``.

    The first section's table goes to the terminal too.
    """

    sections: list[Section]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    metrics: dict[str, Any] = field(default_factory=dict)


def use_of(experiment: Experiment) -> dict[str, Any]:
    """What a client must know to use a model as it was scored."""
    data, paradigm = experiment.config["data"], paradigm_of(experiment.windows)
    return {
        "step": (data["step"] or data["length"]) if experiment.windows.sliding else None,
        "average": data.get("average"),
        "events": data["events"],
        "priors": experiment.priors,
        "choice": paradigm and asdict(paradigm),
    }


def _choices(experiment: Experiment, outcome: Outcome) -> Iterator[Findings]:
    if paradigm := paradigm_of(experiment.windows):
        choices = choose(outcome.predictions, experiment.windows, paradigm, experiment.priors[1])
        if len(choices):
            yield Findings(choice_sections(choices, paradigm, list(experiment.models)), {"choices.csv": choices})


def extras_of(experiment: Experiment, outcome: Outcome) -> list[Findings]:
    return [findings for extra in (_choices,) for findings in extra(experiment, outcome)]
