"""Statistics with no classifier. Internal."""

__all__: list[str] = []
