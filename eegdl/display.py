"""How an object shows itself, at the prompt and in a notebook."""

import html
from collections.abc import Mapping


class Displayed:
    """An object that shows a title and some facts. A subclass gives `summary`."""

    def summary(self) -> tuple[str, Mapping[str, str]]:
        """The title, and each fact under its name."""
        raise NotImplementedError

    def __repr__(self) -> str:
        title, facts = self.summary()
        width = max(map(len, facts), default=0) + 4
        lines = [f"  {name}".ljust(width) + text.replace("\n", "\n" + " " * width) for name, text in facts.items()]
        return "\n".join([title, *lines])

    def _repr_html_(self) -> str:
        title, facts = self.summary()
        style = 'style="text-align: left; vertical-align: top; white-space: pre-wrap"'
        rows = "".join(
            f"<tr><th {style}>{html.escape(name)}</th><td {style}>{html.escape(text)}</td></tr>"
            for name, text in facts.items()
        )
        return f"<p><b>{html.escape(title)}</b></p><table>{rows}</table>"
