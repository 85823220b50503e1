"""The run folder: claiming it, and naming, writing and finding its files."""

__all__: list[str] = []
