"""Parameters from a file of their own: CSV, JSON or YAML."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sasim.errors import ExperimentError
from sasim.experiment.csv_file import read_parameters
from sasim.experiment.yaml_file import read_plain_data


def read_parameter_file(path: Path) -> dict[str, Any]:
    if path.suffix.lower() not in (".json", ".yaml", ".yml"):
        return read_parameters(path)
    data = read_plain_data(path)
    if isinstance(data, dict) and list(data) == ["parameters"]:
        data = data["parameters"]
    if not isinstance(data, dict | list):
        raise ExperimentError(
            f'{path} must map names to entries, as in {{"rate": {{"start": 2}}}}.'
        )
    return dict(by_name(data))


def by_name(data: Any) -> Any:
    """Other tools list parameters, each with its name inside."""
    if not isinstance(data, list):
        return data
    if not all(isinstance(entry, Mapping) and "name" in entry for entry in data):
        raise ExperimentError(
            "parameters is a list, so each of its entries needs a name, as in {name: rate, "
            "start: 2}.",
            "parameters",
        )
    named = {
        str(e["name"]): {key: value for key, value in e.items() if key != "name"} for e in data
    }
    if len(named) < len(data):
        raise ExperimentError(
            "parameters has the same name twice. Remove or rename one.", "parameters"
        )
    return named
