"""What the other people in a pool say about a person's head, from one pass over the pool for all of them."""

import numpy as np

from eegdl.data.pools import subject_of
from eegdl.data.row_sets import NO_ROWS
from eegdl.data.splits import Fold
from eegdl.data.store import digest_of
from eegdl.data.windows import Rows
from eegdl.nn import Decoder
from eegdl.nn.alignment import SessionAlignment
from eegdl.nn.moments import Moments
from eegdl.training.batches import FoldFeatures
from eegdl.training.feature_cache import FeatureCache
from eegdl.training.settings import Training

_MOST_POOLS = 8


def _moments(decoder: Decoder, cache: FeatureCache, rows: Rows, alignment: SessionAlignment | None) -> Moments:
    cache = cache if alignment is None else cache.aligned_like(alignment, rows)
    return decoder.head_moments(FoldFeatures(decoder, cache, rows, NO_ROWS, cache.device).for_head())


def other_people(decoder: Decoder, cache: FeatureCache, fold: Fold, settings: Training) -> Moments | None:
    """The moments of the other subjects' windows in a fold's pool, if the pool's ``decoder`` has a use for them."""
    pool = fold.pool
    if pool is None or not decoder.takes_prior:
        return None
    weights = [value.cpu().numpy().tobytes() for value in decoder.state_dict().values()]
    key = digest_of(pool.name, decoder.pipeline.key(), settings.align and settings.alignment, *map(hash, weights))
    if key not in cache.pools:
        if len(cache.pools) == _MOST_POOLS:
            del cache.pools[next(iter(cache.pools))]
        alignment = cache.sessions(settings.alignment).stage(pool) if settings.align else None
        cache.pools[key] = alignment, _moments(decoder, cache, pool.seen, alignment)
    alignment, everyone = cache.pools[key]
    own = cache.rows_of_subjects[subject_of(cache.windows.table, fold)]
    is_in_pool = pool.seen.take(np.searchsorted(pool.seen, own), mode="clip") == own
    return everyone.without(_moments(decoder, cache, own[is_in_pool], alignment)) if is_in_pool.any() else everyone
