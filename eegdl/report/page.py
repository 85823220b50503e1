"""The report: one HTML file that needs nothing else, and its figures as files for a paper."""

import base64
import io
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import jinja2
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

from eegdl import __version__
from eegdl.files import write_bytes, write_text
from eegdl.report.style import Panels, styled

_MOST_POINTS = 5000  # Of a line or a cloud that is kept as vectors.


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


@dataclass(frozen=True)
class Page:
    """A report.

    Attributes:
        pictures: Each figure as a PNG or GIF, by its section's title.
        vectors: Each still one as SVG, by a name that suits a file.
    """

    html: str
    pictures: dict[str, bytes]
    vectors: dict[str, bytes]

    def write(self, folder: Path) -> None:
        write_text(folder / "report.html", self.html)
        for name, content in self.vectors.items():
            (folder / "figures").mkdir(exist_ok=True)
            write_bytes(folder / "figures" / f"{name}.svg", content)


def _as_text(cell: object) -> object:
    if pd.isna(cell):
        return "n/a"
    return f"{cell:.3g}" if isinstance(cell, float) else cell


def formatted(table: pd.DataFrame) -> pd.DataFrame:
    """A table with its fractions as text of three digits."""
    return table.map(_as_text)


def _saved(figure: Figure, form: str, dpi: int) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=form, dpi=dpi, metadata={"Software" if form == "png" else "Date": None})
    figure.set_layout_engine("none")  # The panels stay where this picture has them.
    return buffer.getvalue()


def _draw_frames(figure: Figure, frames: Sequence[Callable[[], object]]) -> Iterator[Image.Image]:
    for draw in frames:
        draw()
        yield Image.open(io.BytesIO(_saved(figure, "png", 100))).convert("RGB")


def _picture(section: Section, simulated: bool) -> bytes:
    """A section's figure as a PNG or, if it is an animation, a GIF."""
    figure = section.figure
    assert figure is not None
    if simulated:
        figure.suptitle("simulated data", x=0.995, ha="right", fontsize=8, color="0.45")
    if not section.frames:
        return _saved(figure, "png", 150)
    buffer = io.BytesIO()
    first, *rest = _draw_frames(figure, section.frames)
    first.save(buffer, "GIF", save_all=True, append_images=rest, duration=400, loop=0)
    return buffer.getvalue()


def _vector(figure: Figure) -> bytes:
    for ax in figure.axes:
        for line in ax.lines:
            line.set_rasterized(len(line.get_xydata()) > _MOST_POINTS)  # type: ignore[arg-type]
    return _saved(figure, "svg", 200)


def _address(picture: bytes, form: str) -> str:
    return f"data:image/{form};base64,{base64.b64encode(picture).decode()}"


def _anchors(sections: Sequence[Section]) -> list[str]:
    titles = [unicodedata.normalize("NFKD", section.title).lower() for section in sections]
    names = ["-".join(re.findall("[a-z0-9]+", title))[:80] or "figure" for title in titles]
    return [f"{name}-{names[:i].count(name) + 1}" if name in names[:i] else name for i, name in enumerate(names)]


@styled
def render_page(
    title: str,
    simulated: bool,
    sections: Sequence[Section],
    notes: Sequence[str],
    settings: str,
    summary: Sequence[str] = (),
    decoder: str | None = None,
) -> Page:
    """Draw the figures, and set the page. Each figure of simulated data says so itself, since figures get copied out.

    Args:
        settings: The text of the run's ``config.yaml``.
        summary: The paragraphs that head it.
        decoder: The model whose rows are marked.
    """
    pictures = {}
    vectors = {}
    parts = []
    for section, anchor in zip(sections, _anchors(sections), strict=True):
        wide = narrow = ""
        picture = b"" if section.figure is None else _picture(section, simulated)
        if section.figure is not None:
            pictures[section.title] = picture
            wide = _address(picture, "gif" if section.frames else "png")
        if picture and isinstance(section.figure, Panels) and not section.frames:
            vectors[anchor] = _vector(section.figure)
            section.figure.narrow()
            narrow = _address(_saved(section.figure, "png", 150), "png")
        parts.append((section, anchor, wide, narrow))
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("eegdl.report", "."), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    html = environment.get_template("page.html.j2").render(
        title=title,
        simulated=simulated,
        summary=summary,
        decoder=decoder,
        parts=parts,
        notes=notes,
        version=__version__,
        settings=settings,
    )
    return Page(html, pictures, vectors)
