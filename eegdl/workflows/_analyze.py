"""``eegdl analyze``: statistics with no classifier."""

from collections.abc import Callable, Sequence

import pandas as pd
import torch

from eegdl._errors import InputError, check_choice
from eegdl.data._windows import Windows
from eegdl.nn import Crop, Resample, WaveletDenoise, ZScore
from eegdl.nn._pipeline import Pipeline
from eegdl.report._page import write_page
from eegdl.report._wavelets import choice_sections
from eegdl.stats._wavelet_choice import compare_wavelets, reconstruction_sizes
from eegdl.training._data import apply
from eegdl.workflows._config import Config, call_named
from eegdl.workflows._data import is_simulated, load_windows, source_of
from eegdl.workflows._extras import Findings
from eegdl.workflows._folder import check_free, run_folder, write_csv
from eegdl.workflows._notes import noting, say
from eegdl.workflows._terminal import show_table


def wavelet_choice(
    windows: Windows, wavelets: Sequence[str], level: int, keep: Sequence[str], sfreq: float
) -> Findings:
    if isinstance(wavelets, str) or len(set(wavelets)) < 2 or len(windows) < 2:
        raise InputError("The comparison needs two or more windows, and two or more wavelets in analysis.wavelets.")
    front = Pipeline(windows.signal, [Resample(sfreq), Crop(), ZScore()])
    x = apply(front, windows.x, torch.device("cpu"))
    rebuilt = {name: WaveletDenoise(name, level, keep).build(front.output)(x).numpy() for name in wavelets}
    sizes = reconstruction_sizes(x.numpy(), rebuilt)
    tests = compare_wavelets(sizes)
    which = windows.table[["recording", "subject", "onset", "label"]].loc[sizes.index]
    tables = {"wavelet_rms.csv": pd.concat([which.reset_index(drop=True), sizes.reset_index(drop=True)], axis=1)}
    sections = choice_sections(windows, front.fixed[-1].input, x.numpy(), rebuilt, sizes, tests, keep)
    return Findings(sections, {**tables, "wavelet_tests.csv": tests})


ANALYSES: dict[str, Callable[..., Findings]] = {"wavelet_choice": wavelet_choice}


def run(config: Config) -> None:
    check_free(config)
    check_choice("analysis", config.get("analysis", {}).get("name"), ANALYSES)
    with noting() as notes:
        findings = call_named("analysis", ANALYSES, config["analysis"], windows=load_windows(config))
    title = f"{config['name']} on {source_of(config)}"
    with run_folder(config) as folder:
        for name, table in findings.tables.items():
            write_csv(folder / name, table)
        write_page(folder / "report.html", title, is_simulated(config), findings.sections, notes, config)
    show_table(title, findings.sections[0])
    say(f"Report: {folder / 'report.html'}")
