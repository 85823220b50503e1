"""The report: one HTML file that needs nothing else."""

import base64
import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import jinja2
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

from eegdl import __version__
from eegdl.report.style import styled


@dataclass(frozen=True)
class Section:
    """A heading and a caption over a table of text, a figure, or both. A cell's second line is set small.

    With ``frames``, the figure is an animation, and each of them draws one picture.
    """

    title: str
    caption: str
    figure: Figure | None = None
    table: pd.DataFrame | None = None
    code: str = ""
    frames: Sequence[Callable[[], object]] = ()


def _as_text(cell: object) -> object:
    if pd.isna(cell):
        return "n/a"
    return f"{cell:.3g}" if isinstance(cell, float) else cell


def formatted(table: pd.DataFrame) -> pd.DataFrame:
    """With its fractions as text of three digits."""
    return table.map(_as_text)


def _draw_frames(figure: Figure, frames: Sequence[Callable[[], object]]) -> Iterator[Image.Image]:
    for draw in frames:
        draw()
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", dpi=100)
        figure.set_layout_engine("none")  # The panels stay where the first picture has them.
        yield Image.open(buffer).convert("RGB")


def _picture(section: Section, simulated: bool) -> bytes:
    """A section's figure as a PNG or, if it is an animation, a GIF."""
    figure = section.figure
    assert figure is not None
    if simulated:
        figure.suptitle("simulated data", x=0.995, ha="right", fontsize=8, color="0.45")
    buffer = io.BytesIO()
    if section.frames:
        first, *rest = _draw_frames(figure, section.frames)
        first.save(buffer, "GIF", save_all=True, append_images=rest, duration=400, loop=0)
    else:
        figure.savefig(buffer, format="png", dpi=150, metadata={"Software": None})
    return buffer.getvalue()


@styled
def render_page(
    title: str, simulated: bool, sections: Sequence[Section], notes: Sequence[str], settings: str
) -> tuple[str, dict[str, bytes]]:
    """The page, and its pictures by their titles. ``settings`` is the text of the run's ``config.yaml``.

    Each figure of simulated data says so itself, since figures get copied out.
    """
    pictures = {}

    def embedded(section: Section) -> str:
        pictures[section.title] = _picture(section, simulated)
        encoded = base64.b64encode(pictures[section.title]).decode()
        return f"data:image/{'gif' if section.frames else 'png'};base64,{encoded}"

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("eegdl.report", "."), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["picture"] = embedded
    page = environment.get_template("page.html.j2").render(
        title=title,
        simulated=simulated,
        sections=sections,
        notes=notes,
        version=__version__,
        settings=settings,
    )
    return page, pictures
