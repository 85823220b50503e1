"""An experiment in three calls: `recipe`, `load_windows` and `cross_validate`."""

import dataclasses
import functools
import logging
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from eegdl.api.results import Results
from eegdl.api.running import check_job, run
from eegdl.config.plain import plain
from eegdl.config.recipes import config_of, recipe_from, with_choices, with_data_settings
from eegdl.config.stored import JOB_SETTINGS
from eegdl.data.settings import IN_MEMORY
from eegdl.data.windows import Windows
from eegdl.errors import InputError
from eegdl.experiment.preparing import matching_windows, windows_for
from eegdl.experiment.recipe import Recipe
from eegdl.notes import noting
from eegdl.pace import showing_pace
from eegdl.runs.folder import check_free
from eegdl.training.launching import launch

log = logging.getLogger(__name__)


def recipe(experiment: str = "p300", *overrides: str) -> Recipe:
    """A shipped experiment, or one in the working folder's ``conf/``, with the command line's overrides.

    Args:
        experiment: Its name, such as ``p300`` or ``motor_imagery``.
        *overrides: Words such as ``"model=mlp"`` and ``"trainer.max_epochs=20"``.

    Example:
        >>> eegdl.recipe("p300", "model=mlp", "trainer.max_epochs=20").training.max_epochs
        20
    """
    words = [experiment, *overrides]
    if all(isinstance(word, str) for word in words) and "=" not in experiment:
        words[0] = f"experiment={experiment}"
    for word in words:
        if not isinstance(word, str) or not ("=" in word or word.startswith("~")):
            raise InputError(f"{word!r} is not an override. Write each as text, such as 'model=mlp'.")
        if word.startswith(("launcher=", "jobs=", "job=")):
            raise InputError(f"{word} starts jobs of eegdl train, and is not part of a recipe.")
    return recipe_from(words)


def as_recipe(given: Recipe | str) -> Recipe:
    if not isinstance(given, Recipe | str):
        raise InputError(f"A recipe is a Recipe or an experiment's name, such as 'p300', not {type(given).__name__}.")
    return recipe(given) if isinstance(given, str) else given


def load_windows(source: Any = None, recipe: Recipe | str = "p300", **settings: Any) -> Windows:
    """Read recordings, and cut and label their windows as a recipe says.

    Args:
        source: A file, folder, glob or table of recordings. Or MNE's ``Raw`` or ``Epochs``, a list of those, or a dict
            of them by subject; a subject's may be a list, or a dict by session. By default the recipe's own data,
            which are simulated unless it names some.
        recipe: A `Recipe`, or an experiment's name.
        **settings: As under ``data``, such as ``events={1: "nontarget", 2: "target"}``, ``channels`` and ``tmax``. For
            a dict of subjects, ``label`` can be a dict of their labels.

    Example:
        >>> windows = eegdl.load_windows(None, "p300", simulate={"subjects": 2, "text": "HI"}, channels=["Cz", "Pz"])
        >>> len(windows), windows.classes, windows.signal.channels
        (576, ('nontarget', 'target'), ('Cz', 'Pz'))
    """
    if isinstance(source, Recipe):
        raise InputError("load_windows takes the recordings first, and then the recipe. For its own data, give None.")
    is_in_memory = source is not None and not isinstance(source, str | os.PathLike)
    if source is not None and "path" in settings:
        raise InputError("The recordings are given twice, as the source and as path=.")
    if source is not None:
        settings |= {"path": IN_MEMORY, "dataset": None} if is_in_memory else {"path": source}
    chosen = with_data_settings(as_recipe(recipe), plain(settings))
    with showing_pace():
        return windows_for(chosen, source if is_in_memory else None, config_of(chosen).get("workers", "auto"))


def cross_validate(
    recipe: Recipe | str,
    windows: Windows,
    *,
    split: str | Mapping[str, Any] | None = None,
    baselines: str | Sequence[str] | Mapping[str, Any] | None = None,
    metrics: Mapping[str, Callable[..., float]] | None = None,
    seed: int | None = None,
    final: bool | None = None,
    workers: int | str | None = None,
    output_dir: str | os.PathLike[str] | None = None,
    resume: bool | None = None,
    progress: bool = True,
) -> Results:
    """Score a decoder and its baselines on folds that share no raw sample, and then fit each on all the windows.

    An argument that is left at ``None`` is the recipe's.

    Args:
        recipe: A `Recipe`, or an experiment's name.
        windows: From `load_windows`.
        split: A name such as ``"by_subject"``, or a dict such as ``{"name": "by_session", "test_on": [4, 5]}``.
        baselines: Names such as ``["lda", "xdawn"]``, or ``[]`` for none. Or a dict by name of scikit-learn estimators
            and other recipes.
        metrics: Further metrics by name, such as ``{"mcc": sklearn.metrics.matthews_corrcoef}``.
        seed: Of the folds and of training.
        final: Whether to fit the final models.
        workers: The processes that fit side by side: ``"auto"``, or a number.
        output_dir: A new or empty folder, which becomes a run folder with the recipe's logger. With none, the results
            stay in memory.
        resume: Whether to go on with a run that has begun in ``output_dir``.
        progress: Whether to show the fits as they end.

    Example:
        >>> recipe = eegdl.recipe("p300", "model=mlp", "trainer.max_epochs=2")
        >>> windows = eegdl.load_windows(None, recipe, simulate={"subjects": 2, "text": "HI"})
        >>> results = eegdl.cross_validate(recipe, windows, split="by_subject", baselines=["lda"], progress=False)
        >>> list(results.scores.index)
        ['mlp', 'lda']
    """
    if not isinstance(windows, Windows):
        raise InputError(
            f"cross_validate takes a recipe and then windows, not {type(windows).__name__}. Cut them with load_windows."
        )
    chosen = with_choices(as_recipe(recipe), split, baselines)
    chosen = replace(chosen, **_given(metrics=metrics, seed=seed, final=final))
    chosen = _with_data_of(chosen, windows)
    config = config_of(chosen)
    job = {key: config.get(key, default) for key, default in JOB_SETTINGS.items()}
    job |= _given(workers=workers, output_dir=plain(output_dir), resume=resume)
    check_job({**config, **job})
    if job["resume"] and job["output_dir"] is None:
        raise InputError("Only a run with a folder can be resumed. Name it with output_dir=.")
    if job["output_dir"] is None and (config.get("logger") or {}).get("mode") == "online":
        log.warning("Only a run with a folder has a logger. Name one with output_dir=.")
    if not job["resume"]:
        check_free(job["output_dir"])
    with noting(show=None, earlier=windows.origin.notes):
        windows = matching_windows(windows, chosen)
    work = functools.partial(run, chosen, windows, job, job["output_dir"] is not None, quiet=not progress)
    results = launch(chosen.training, work)
    if results is None:
        raise InputError(f"Another process is finishing {job['output_dir']}. Wait for it, and call Results.load.")
    return results


def _given(**arguments: Any) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not None}


def _with_data_of(recipe: Recipe, windows: Windows) -> Recipe:
    """The recipe with the settings that the windows were cut by, and with all that follows from those."""
    data = windows.origin.data
    if data.seizures is not None and recipe.data.seizures is not None:
        names = [field.name for field in dataclasses.fields(data)]
        changed = {name: getattr(data, name) for name in names if getattr(data, name) != getattr(recipe.data, name)}
        recipe = with_data_settings(recipe, changed)
    return replace(recipe, data=data)
