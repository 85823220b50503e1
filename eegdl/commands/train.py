"""``eegdl train``: cross-validate a decoder and its baselines, then fit the final models."""

import functools
from pathlib import Path

from eegdl.api import running
from eegdl.api.functions import load_windows
from eegdl.commands.terminal import show_results
from eegdl.config import Config
from eegdl.config.recipes import recipe_of
from eegdl.config.resume import check_folder
from eegdl.config.stored import JOB_SETTINGS
from eegdl.notes import noting
from eegdl.training import distributed
from eegdl.training.launching import launch


def run(config: Config) -> Path | None:
    """Train as a config says. Returns the finished run's folder, in the one process that is to report on it."""
    running.check_job(config)
    return launch(recipe_of(config).training, functools.partial(_train, config))


def _train(config: Config) -> Path | None:
    """Load the windows and run on them as `eegdl.cross_validate` does. Under DDP, every process does this."""
    with noting():
        check_folder(config)
        recipe = recipe_of(config)
        windows = distributed.in_each(lambda: load_windows(None, recipe))
        job = {key: config[key] for key in JOB_SETTINGS if key in config}
        results = running.run(recipe, windows, job, in_folder=True)
    if results is not None and results.folder is not None and results.headlines():
        show_results(results.folder, results.headlines())
    return results.folder if results is not None and distributed.leads() else None
