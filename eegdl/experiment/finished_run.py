"""A run whose fits are all done: its report, its metrics and its files."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from eegdl.experiment.experiment import Experiment
from eegdl.experiment.scores import ModelScores, Scores, caption_of, score_table
from eegdl.nn import Decoder
from eegdl.report.findings import Findings
from eegdl.report.page import Page, Section, render_page
from eegdl.report.training import Tested, comparison_table, training_sections
from eegdl.runs.folder import remove_progress, write_json
from eegdl.training.tracking import Tracker

METRICS_FORMAT = 1

ModelName = tuple[str, str | None]  # That of a model, and of the subject if it is one person's.


@dataclass(frozen=True)
class FinishedRun:
    """All that a run has found.

    Attributes:
        checkpoints: The content of each final model's checkpoint. With a ``folder``, at most the decoder's.
        settings: The text that the report shows as the run's config.
        notes: What was logged about the data.
    """

    experiment: Experiment
    scores: Scores
    findings: Sequence[Findings]
    checkpoints: Mapping[ModelName, dict[str, Any]]
    folder: Path | None
    settings: str
    notes: list[str]

    @property
    def title(self) -> str:
        return f"{self.experiment.primary} on {self.experiment.windows.origin.title}"

    @property
    def headline(self) -> Section:
        caption = caption_of(self.experiment, self.scores.summary["split"]["intervals_over"])
        table = comparison_table(self.scores.by_model, self.experiment.windows.task)
        return Section("Held-out scores", caption, table=table)

    @property
    def headlines(self) -> list[Section]:
        """The tables that a command prints: the scores under the run's title, and the first of each finding."""
        headline = replace(
            self.headline, title=self.title, caption=f"{self.headline.caption}\n{self._tested.summary[0]}"
        )
        sections = [headline, *(finding.sections[0] for finding in self.findings)]
        return [Section(section.title, section.caption, table=section.table) for section in sections]

    @functools.cached_property
    def _decoder(self) -> Decoder:
        """The final decoder or, if there is none, an untrained one."""
        experiment = self.experiment
        if not experiment.recipe.final:
            untrained = next(iter(experiment.models[experiment.primary].values()))
            assert isinstance(untrained, Decoder)
            return untrained
        if self.folder is not None and not self.checkpoints:
            return Decoder.load(self.folder)
        return Decoder.from_stored(self.checkpoints[experiment.primary, None])

    @functools.cached_property
    def _tested(self) -> Tested:
        experiment = self.experiment
        scores = self.scores
        results = scores.outcome.predictions, scores.by_model, self._decoder
        return Tested(experiment.windows, *results, experiment.tested, scores.summary["split"]["inflation"])

    def page(self) -> Page:
        """The report."""
        experiment = self.experiment
        sections = [self.headline, *(section for finding in self.findings for section in finding.sections)]
        sections += training_sections(self._tested, self.scores.outcome, experiment.recipe.final)
        heading = self.title, experiment.windows.origin.is_simulated
        return render_page(*heading, sections, self.notes, self.settings, self._tested.summary, experiment.primary)

    def metrics(self) -> dict[str, Any]:
        """The content of ``metrics.json``."""
        stages = self._decoder.stages if self.experiment.recipe.final else []
        learned = {f"{i}.{type(stage).__name__}": stage.learned() for i, stage in enumerate(stages)}
        return {
            **metrics_of(self.scores.by_model, self.findings),
            **self.scores.summary,
            "learned": {name: values for name, values in learned.items() if values},
            "seconds": {name: sum(self.scores.outcome.each(name, "seconds")) for name in self.scores.by_model},
            "notes": self.notes,
        }

    def write(self, tracker: Tracker) -> None:
        """Write the report and the further tables into the folder, log them, and finish with ``metrics.json``."""
        folder = self.folder
        assert folder is not None
        page = self.page()
        page.write(folder)
        for finding in self.findings:
            finding.write(folder)
        table = score_table(self.scores.by_model)
        checkpoint = folder / "model.ckpt" if self.experiment.recipe.final else None
        tracker.results(table, checkpoint, folder / "report.html", page.pictures)
        partition = self.experiment.partition
        part = "test" if partition.windows is partition.all_windows else "validation"  # Beside a reserve, they select.
        tracker.summary({f"{part}/{name}": value for name, value in table.loc[self.experiment.primary].items()})
        write_json(folder / "metrics.json", self.metrics())
        remove_progress(folder)


def metrics_of(scores: ModelScores, findings: Sequence[Findings]) -> dict[str, Any]:
    """The start of ``metrics.json``, in which the first model is the primary."""
    metrics = {"format": METRICS_FORMAT, "primary": next(iter(scores)), "models": scores}
    for finding in findings:
        metrics |= finding.metrics
    return metrics
