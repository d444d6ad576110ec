"""Sections of text, tables and plots, written as one HTML file that needs no network."""

import base64
import hashlib
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2

from sasim.analysis.report.chart_data import chart_data
from sasim.analysis.wording import Table
from sasim.errors import RunDirectoryError
from sasim.log.directory import replacing
from sasim.version import __version__


@dataclass
class Section:
    title: str
    text: list[str] = field(default_factory=list)
    table: Table | None = None
    points: list[str] = field(default_factory=list)
    figure: Any = None
    # (caption, plain text or a table), each folded away.
    details: list[tuple[str, str | Table]] = field(default_factory=list)

    # Whether the figure has only lines, dots and bands, and gains from hover and zoom.
    is_interactive: bool = False

    @property
    def chart(self) -> dict[str, Any] | None:
        return chart_data(self.figure) if self.is_interactive else None

    @property
    def image(self) -> str:
        return base64.b64encode(self.figure._repr_png_()).decode()


@dataclass
class Page:
    title: str
    summary: str
    sections: list[Section]
    # Folded away at the end.
    workings: list[Section] = field(default_factory=list)

    def write(self, path: Path) -> Path:
        files = resources.files("sasim.analysis.report")
        source, script = (
            files.joinpath(name).read_text(encoding="utf-8")
            for name in ("page.html.j2", "charts.js")
        )
        # The page may run this script, and no other.
        script_hash = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
        template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
        html = template.render(
            page=self, version=__version__, script=script, script_hash=script_hash
        )
        path = path / "report.html" if path.is_dir() else path
        try:
            with replacing(path) as file:
                file.write(html.encode(errors="replace"))
        except OSError as error:
            raise RunDirectoryError(
                f"Cannot write {path}: {error.strerror}. Name another file with -o."
            ) from None
        return path
