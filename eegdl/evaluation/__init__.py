"""Cross-validation and its metrics. Internal."""

__all__: list[str] = []
