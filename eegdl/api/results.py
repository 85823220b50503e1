"""The scores, predictions and final models of a run, in memory or in its folder."""

import copy
import functools
import html
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import pandas as pd
import yaml

from eegdl.api.exporting import disown_personal_scores, export, windows_of_run
from eegdl.config.stored import as_text, read_config
from eegdl.data.windows import Windows
from eegdl.display import Displayed
from eegdl.errors import InputError, listing
from eegdl.experiment.finished_run import METRICS_FORMAT, FinishedRun, ModelName
from eegdl.experiment.scores import score_table
from eegdl.files import write_text
from eegdl.nn import Decoder
from eegdl.report.page import Section
from eegdl.runs.stored import checkpoints_in
from eegdl.runs.tables import read_csv
from eegdl.training.workers import TURN

_TEXT_COLUMNS = ["model", "recording", "subject", "part", "target", "chosen"]


@dataclass(repr=False, eq=False)
class Results(Displayed):
    """What `eegdl.cross_validate` has found.

    Attributes:
        metrics: The content of ``metrics.json``.
        tables: The predictions and any further tables, such as ``audit`` and ``relevance``, by their files' names.
        folder: The run's folder, if it has one.

    Example:
        >>> recipe = eegdl.recipe("p300", "model=mlp", "trainer.max_epochs=1", "relevance=0")
        >>> windows = eegdl.load_windows(None, recipe, simulate={"subjects": 2, "text": "A"})
        >>> results = eegdl.cross_validate(recipe, windows, split="by_subject", baselines=[], progress=False)
        >>> len(results.predictions), results.decoder.classes
        (288, ('nontarget', 'target'))
    """

    metrics: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    folder: Path | None
    _checkpoints: Mapping[ModelName, dict[str, Any] | Path]
    _windows: Windows | None = None
    _page: str | FinishedRun | None = None  # The report of a run with no folder, or what it is drawn from.
    _headlines: Sequence[Section] = field(default_factory=list)
    _settings: str = ""  # The config of a run with no folder.

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Self:
        """The results in the folder of a run, a sweep or an evaluation."""
        path = Path(folder).expanduser().absolute()
        try:
            metrics = json.loads((path / "metrics.json").read_bytes())
            if metrics["format"] > METRICS_FORMAT:
                raise InputError(f"{path} is of a later eegdl. Upgrade, to open it.")
            has_classes = set(metrics["data"]["windows"]) == set(metrics["data"]["classes"])
            texts = [*_TEXT_COLUMNS, "label", "predicted"] if has_classes else _TEXT_COLUMNS
            files = {path / "predictions.csv", *path.glob("*.csv")}
            tables = {file.stem: read_csv(file, texts) for file in sorted(files)}
        except InputError:
            raise
        except (FileNotFoundError, NotADirectoryError) as error:
            advice = "Go on with resume=true." if (path / "progress").is_dir() else "Give the folder of a finished run."
            raise InputError(f"{error.filename} does not exist. {advice}") from None
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{path} is damaged ({type(error).__name__}: {error}). Restore it from a copy.") from error
        return cls(metrics, tables, path, checkpoints_in(path, metrics["primary"]))

    @functools.cached_property
    def scores(self) -> pd.DataFrame:
        """A row for each model, with each metric and the ends of its 95% interval: ``auc``, ``auc_low``, and so on."""
        return score_table(self.metrics["models"])

    @property
    def predictions(self) -> pd.DataFrame:
        """Every held-out prediction of every model, as in ``predictions.csv``."""
        return self.tables["predictions"]

    @functools.cached_property
    def decoder(self) -> Decoder:
        """The final decoder, which was trained on all the windows."""
        return self.model()

    def model(self, name: str | None = None, subject: str | None = None) -> Decoder:
        """A new copy of a final model.

        Args:
            name: That of a baseline. By default, the decoder is given.
            subject: Whose model, if the split has scored one for each subject.
        """
        checkpoint = self._checkpoint(name, subject)
        if isinstance(checkpoint, Path):
            return Decoder.load(checkpoint)
        return Decoder.from_stored(copy.deepcopy(checkpoint))

    def _checkpoint(self, name: str | None, subject: str | None) -> dict[str, Any] | Path:
        key = name or self.metrics["primary"], None if subject is None else str(subject)
        if not self._checkpoints:
            raise InputError("This run has no final models. cross_validate fits them unless it is given final=False.")
        if key not in self._checkpoints:
            names = listing(dict.fromkeys(name for name, _ in self._checkpoints))
            whose = "all subjects" if subject is None else f"the subject {subject}"
            raise InputError(
                f"There is no final {key[0]} of {whose}. The run has the models {names}, and models of single "
                f"subjects for {listing(self._subjects)}."
            )
        return self._checkpoints[key]

    @property
    def _subjects(self) -> list[str]:
        return list(dict.fromkeys(subject for _, subject in self._checkpoints if subject is not None))

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write the report, one HTML file that needs nothing else, and return its path."""
        file = Path(path).expanduser()
        try:
            page = self._drawn_page() if self.folder is None else (self.folder / "report.html").read_text("utf-8")
            file.parent.mkdir(parents=True, exist_ok=True)
            write_text(file, page)
        except OSError as error:
            raise InputError(f"Cannot write the report to {file}: {error.strerror} ({error.filename}).") from error
        return file

    def _drawn_page(self) -> str:
        if isinstance(self._page, FinishedRun):
            with TURN:
                self._page = self._page.page().html
        return self._page or ""

    def export(
        self,
        path: str | os.PathLike[str],
        *,
        model: str | None = None,
        subject: str | None = None,
        format: str = "onnx",
    ) -> Path:
        """Write a final model as a bundle that runs with no torch, and return its path.

        Args:
            path: A new or empty folder.
            model, subject: Which model, as for `model`.
            format: ``pt2`` adds a ``torch.export`` program.
        """
        folder = Path(path).expanduser()
        decoder = self.model(model, subject)
        checkpoint = self._checkpoint(model, subject)
        disown_personal_scores(decoder, self._subjects if subject is None else [])
        windows = self._windows
        if windows is None and isinstance(checkpoint, Path):
            windows = windows_of_run(decoder, checkpoint)
        with TURN:
            export(decoder, folder.absolute(), format, windows)
        return folder

    def config(self) -> dict[str, Any]:
        """The settings that the run had; none if its folder has lost them."""
        if self.folder is None:
            return dict(yaml.safe_load(self._settings) or {})
        file = self.folder / "config.yaml"
        return dict(yaml.safe_load(as_text(read_config(file)))) if file.exists() else {}

    def headlines(self) -> Sequence[Section]:
        """The tables that the command prints, if the run has only now finished."""
        return self._headlines

    def __getstate__(self) -> dict[str, Any]:
        """The state for pickling, with the report as text and with no built model."""
        return {**{name: value for name, value in vars(self).items() if name != "decoder"}, "_page": self._drawn_page()}

    def summary(self) -> tuple[str, dict[str, str]]:
        data = self.metrics["data"]
        split = self.metrics.get("split")
        kind = "simulated windows" if data["simulated"] else "windows"
        facts = {"data": f"{sum(data['windows'].values()):,} {kind} of {data['subjects']:,} subject(s)"}
        if split:
            facts["split"] = (
                f"{split['name']}, {split['n_folds']:,} fold(s); 95% intervals over {split['intervals_over']}"
            )
        facts["tables"] = listing(self.tables)
        if self.folder is not None:
            facts["folder"] = str(self.folder)
        return f"Results of {self.metrics['experiment']}, with the decoder {self.metrics['primary']}", facts

    def _score_texts(self, form: str) -> pd.DataFrame:
        def text(score: Mapping[str, float | None]) -> str:
            value, low, high = score["value"], score["low"], score["high"]
            interval = "" if low is None or high is None else form.format(f"{low:.2f} to {high:.2f}")
            return "n/a" if value is None else f"{value:.3f}{interval}"

        by_model = self.metrics["models"]
        return pd.DataFrame({name: {key: text(score) for key, score in by_model[name].items()} for name in by_model}).T

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n\n{self._score_texts(' ({})').iloc[:, :2].to_string()}"

    def _repr_html_(self) -> str:
        table = self._score_texts("<br><small>{}</small>").rename(index=html.escape, columns=html.escape)
        return super()._repr_html_() + table.to_html(escape=False)


def results_of(run: FinishedRun) -> Results:
    tables = {"predictions": run.scores.outcome.predictions}
    for finding in run.findings:
        tables |= {Path(name).stem: table for name, table in finding.files.items() if isinstance(table, pd.DataFrame)}
    checkpoints = run.checkpoints if run.folder is None else checkpoints_in(run.folder, run.experiment.primary)
    return Results(
        json.loads(json.dumps(run.metrics())),
        {name: table.reset_index(drop=True) for name, table in tables.items()},
        run.folder,
        checkpoints,
        run.experiment.windows,
        run if run.folder is None else None,
        run.headlines if run.folder else [],
        run.settings,
    )
