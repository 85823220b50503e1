"""From recordings to labelled windows and leak-free folds. Internal."""

__all__: list[str] = []
