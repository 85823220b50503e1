"""Figures, tables and the HTML page that holds them.

Start at `page`, with its `Section` and `write_page`. Every other module turns one kind of result into sections, in the
look of `style`. `training` picks those of a run.
"""

__all__: list[str] = []
