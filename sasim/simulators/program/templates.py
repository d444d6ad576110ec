"""A program's input files, which are written in the encoding that they were saved in."""

from pathlib import Path
from typing import NamedTuple

from sasim.errors import ExperimentError
from sasim.simulators.program.output_text import wide_encoding
from sasim.simulators.settings import SimulatorSettings


class Template(NamedTuple):
    text: str
    encoding: str


def existing(folder: Path, name: str, key: str) -> Path:
    if not (path := folder / name).exists():
        raise ExperimentError(
            f"{key}: there is no file {path}. Paths start at the experiment file's folder.", key
        )
    return path


def read_template(settings: SimulatorSettings, name: str) -> Template:
    key = f"simulator.templates.{name}"
    if Path(name).is_absolute() or ".." in Path(name).parts:
        raise ExperimentError(f"{key} must be a name inside the call's scratch folder.", key)
    try:
        data = existing(Path(settings.folder), settings.templates[name], key).read_bytes()
        encoding = wide_encoding(data) or "utf-8"
        # Bytes that are not UTF-8 pass through unchanged.
        return Template(data.decode(encoding, "surrogateescape"), encoding)
    except OSError as error:
        raise ExperimentError(f"{key} cannot be read: {error.strerror}.", key) from None
    except UnicodeDecodeError:
        raise ExperimentError(f"{key} is not a text file. Save it as UTF-8.", key) from None
