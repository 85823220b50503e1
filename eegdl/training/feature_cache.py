"""The windows after a pipeline's fixed stages, computed once for all the models, folds and epochs that share them."""

import copy
import functools
import math
from collections.abc import Callable, Generator, Hashable, Iterator, Sequence
from contextlib import closing
from importlib.metadata import version
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from eegdl.data.splits import Fold
from eegdl.data.store import Store, Summary, code_digest, digest_of
from eegdl.data.windows import Rows, Windows
from eegdl.nn import Stage
from eegdl.nn.alignment import SessionAlignment
from eegdl.nn.examples import Examples
from eegdl.nn.moments import Moments
from eegdl.nn.pipeline import Pipeline, batch_size
from eegdl.pace import paced
from eegdl.training.alignment import AlignmentSettings, MixedWindows, Sessions
from eegdl.training.prefetch import Items, in_parts, prefetched, take
from eegdl.training.workers import WorkerCount, can_fork, side_by_side

_FEWEST_ON_DEVICE = 1 << 15  # Values. On fewer, a GPU would spend its time waiting for the host.
_MOST_KEPT = 1 << 27  # Values.
_FEWEST_TO_SHARE = 16  # Batches. Each worker designs its own filters first.
_MOST_TO_SHARE = 1 << 26  # Values of features, which workers hand back through memory.
_COMPUTING = ("data", "functional", "nn", "client/places.py", "descriptions.py", "electrodes.py", "probes.py")
_LIBRARIES = ("numpy", "PyWavelets", "scipy", "torch", "torchaudio")  # Those that the fixed stages compute with.


@torch.no_grad()
def _results(
    function: Callable[[Tensor], Tensor], x: Items, parts: Sequence[Rows], device: torch.device
) -> Generator[Tensor, None, None]:
    for batch in prefetched(x, parts, device):
        yield function(batch).cpu()


def apply(function: Callable[[Tensor], Tensor], x: Items, device: torch.device, rows: Rows | None = None) -> Tensor:
    """Run ``function`` on the device over some or all rows, a batch at a time; gather its results on the CPU."""
    parts = in_parts(np.arange(x.shape[0]) if rows is None else rows, batch_size(x.shape[1:]))
    return torch.cat(list(paced("Batches through the model", _results(function, x, parts, device), len(parts))))


def _has_users_stage(stages: Sequence[Stage]) -> bool:
    parts = [part for part in torch.nn.ModuleList(stages).modules() if isinstance(part, Stage)]
    return any(not type(part).__module__.startswith("eegdl.") for part in parts)


class _OnDemand:
    """The results for the rows that are asked for. A fold needs only some. They are kept if all would fit in memory."""

    def __init__(
        self, function: Callable[[Tensor], Tensor], x: Items, item_shape: tuple[int, ...], device: torch.device
    ) -> None:
        self.shape = (x.shape[0], *item_shape)
        self._compute = functools.partial(apply, function, x, device)
        self._kept = np.empty(self.shape, np.float32) if math.prod(self.shape) <= _MOST_KEPT else None
        self._is_kept = np.zeros(x.shape[0], dtype=bool)

    def __getitem__(self, rows: Rows, /) -> Any:
        if self._kept is None:
            return self._compute(rows).numpy()
        missing = rows[~self._is_kept[rows]]
        if len(missing):
            self._kept[missing] = self._compute(missing).numpy()
            self._is_kept[missing] = True
        return self._kept[rows]


class FeatureCache:
    """A data set's windows, and what each pipeline's fixed stages make of them.

    Args:
        windows: The raw windows and their labels.
        device: Where the stages run.
        store: Takes the results that are larger than a batch, so that other runs find them too.
        shared: Put smaller results into the store as well, for the other workers of a sweep.
        workers: Those that may share the batches of a long signal.

    Attributes:
        raw: The samples that the pipelines get: the windows' own, unless the cache is `aligned`.
        pools: What `eegdl.training.pool_priors` has worked out for the latest pools.
    """

    def __init__(
        self,
        windows: Windows,
        device: torch.device,
        store: Store | None = None,
        shared: bool = False,
        workers: WorkerCount = 0,
    ) -> None:
        self._workers = workers
        self.windows = windows
        self.device = device
        self.store = store
        self.shared = shared
        self.y = torch.tensor(windows.y)
        self.raw: Items = windows.x
        self.pools: dict[str, tuple[SessionAlignment | None, Moments]] = {}
        self._features: dict[Hashable, Items] = {}
        self._by_alignment: dict[AlignmentSettings, Sessions] = {}

    @classmethod
    def sharing(cls, other: "FeatureCache", windows: Windows) -> Self:
        """A cache for the same samples as ``other`` has, with any labels."""
        cache = cls(windows, other.device, other.store, other.shared)
        cache._features = other._features
        cache._by_alignment = other._by_alignment
        return cache

    @functools.cached_property
    def rows_of_subjects(self) -> dict[str, Rows]:
        return dict(self.windows.table.groupby("subject").indices)

    @property
    def is_aligned(self) -> bool:
        return isinstance(self.raw, MixedWindows)

    def aligned(self, alignment: AlignmentSettings, fold: Fold) -> tuple[Self, SessionAlignment]:
        """A cache of the windows as they are aligned in one fold, and the stage that then belongs before a model."""
        sessions = self.sessions(alignment)
        return self._of(sessions.of_fold(fold)), sessions.stage(fold)

    def aligned_like(self, stage: SessionAlignment, rows: Rows) -> Self:
        """A cache in which these rows are aligned for the stages that follow a stored decoder's ``stage``."""
        return self._of(self.sessions(AlignmentSettings.of(stage)).of_rows(rows, np.array(stage.covariance)))

    def sessions(self, alignment: AlignmentSettings) -> Sessions:
        if alignment not in self._by_alignment:
            self._by_alignment[alignment] = Sessions(self.windows, alignment)
        return self._by_alignment[alignment]

    def compute(self, pipelines: Sequence[Pipeline], alignment: AlignmentSettings | None) -> None:
        """Compute now what the folds of these pipelines will share."""
        if alignment is not None:
            self.sessions(alignment)
        else:
            for pipeline in pipelines:
                self.features(pipeline)

    def _of(self, aligned: MixedWindows) -> Self:
        cache = copy.copy(self)
        cache.raw = aligned
        cache._features = {}
        return cache

    def raw_for_epochs(self) -> Items:
        """The `raw` samples, for a reader of many passes. Aligned ones are kept, if they fit in memory."""
        if not self.is_aligned:
            return self.raw
        return _OnDemand(torch.clone, self.raw, self.raw.shape[1:], torch.device("cpu"))

    def mixed(self, x: Tensor, rows: Rows) -> Tensor:
        """Other samples in the place of these rows' own, aligned as those are."""
        return torch.from_numpy(self.raw.mixed(x.numpy(), rows)) if isinstance(self.raw, MixedWindows) else x

    def features(self, pipeline: Pipeline) -> Items:
        """All windows after `Pipeline.prepare`."""
        key = pipeline.key()
        if key not in self._features:
            self._features[key] = self._compute(pipeline)
        return self._features[key]

    def examples(self, pipeline: Pipeline, rows: Rows) -> Examples:
        """Some rows' windows after `Pipeline.prepare`, on the device where the pipeline is best fitted."""
        features = self.features(pipeline)
        is_large = len(rows) * math.prod(features.shape[1:]) >= _FEWEST_ON_DEVICE
        # A user's own stage may count on getting its windows on the host.
        device = self.device if is_large and not _has_users_stage(pipeline.finish.stages) else torch.device("cpu")

        def read(positions: Rows) -> Tensor:
            return take(features, rows[positions]).to(device)

        return Examples(read, self.y[rows].to(device), batch_size(features.shape[1:]))

    def fitted(self, pipeline: Pipeline, rows: Rows) -> Pipeline:
        """A copy of a pipeline, on the CPU, that has been fitted on these rows."""
        examples = self.examples(pipeline, rows)
        fitted = pipeline.fresh_copy().eval()
        fitted.fit(examples, self.windows.task.strata(examples.y))
        return fitted

    def _compute(self, pipeline: Pipeline) -> Items:
        prepare = pipeline.fresh_copy().eval().to(self.device).prepare
        if self.is_aligned:
            return _OnDemand(prepare, self.raw, pipeline.prepared.shape, self.device)
        x = self.windows.x
        is_small = len(x) <= batch_size(pipeline.prepared.shape)
        parts = in_parts(np.arange(len(x)), batch_size(x.shape[1:]))
        n_values = len(x) * math.prod(pipeline.prepared.shape)
        is_worth_sharing = len(parts) >= _FEWEST_TO_SHARE and n_values <= _MOST_TO_SHARE
        # A user's own stage may hold what does not survive a fork.
        can_share = self.device.type == "cpu" and not _has_users_stage(pipeline.fixed)
        # With no workers, torch's own threads use the cores. So only those that are asked for are spawned.
        if is_worth_sharing and can_share and (can_fork() or self._workers != "auto"):
            jobs = [functools.partial(apply, prepare, x, self.device, part) for part in parts]
            results = side_by_side(jobs, self._workers)
        else:
            results = _results(prepare, x, parts, self.device)
        with closing(results):
            batches = paced("Batches through the fixed stages", results, len(parts))
            if self.store is None or (is_small and (_has_users_stage(pipeline.fixed) or not self.shared)):
                return torch.cat(list(batches)).numpy()

            def make(summary: Summary) -> Iterator[Any]:
                stages = ", ".join(type(stage).__name__ for stage in pipeline.fixed) or "no stage"
                summary["title"] = f"{len(x):,} windows of {self.windows.origin.title}, after {stages}"
                return map(Tensor.numpy, batches)

            if _has_users_stage(pipeline.fixed):  # The store cannot tell when its code has changed.
                return self.store.borrow("features", make)
            code = code_digest(*_COMPUTING), list(map(version, _LIBRARIES)), self.device.type
            stored, _ = self.store.fetch(
                "features", digest_of(self.windows.samples_digest(), pipeline.key(), code), make
            )
        return stored[:] if is_small and not self._features else stored
