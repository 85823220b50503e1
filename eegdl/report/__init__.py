"""Figures and the HTML page. Internal."""

__all__: list[str] = []
