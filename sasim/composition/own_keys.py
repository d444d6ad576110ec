"""Overrides of sasim's own keys. Unlike Hydra's, they need no +, and reach into a CSV file."""

import os
from pathlib import Path
from typing import Any

from sasim.composition.overrides import Override
from sasim.errors import ExperimentError, suggestion
from sasim.experiment.parameter_file import by_name, read_parameter_file
from sasim.experiment.settings import KEYS, set_key
from sasim.parameter import SYNONYMS

_SIMULATOR_KINDS = ("name", "function", "command")


def apply_override(
    data: dict[str, Any], override: Override, value: Any, folder: Path, own_parameters: bool
) -> None:
    """With `own_parameters`, the user has listed them, so that another name is a slip."""
    key = override.key
    section, _, rest = key.partition(".")
    if section == "simulator" and rest in _SIMULATOR_KINDS and isinstance(data.get(section), dict):
        kept = {} if "name" in data[section] else data[section]
        data[section] = {k: v for k, v in kept.items() if k not in _SIMULATOR_KINDS}
    if key == "simulator.function" and Path(str(value).rpartition(":")[0]).is_file():
        value = os.path.relpath(value, folder)
    if key not in KEYS and isinstance(data.get("parameters"), dict) and key in data["parameters"]:
        raise ExperimentError(f"'{key}' is a parameter. For its start, write parameters.{key}=...")
    if section == "parameters" and rest:
        if isinstance(data.get(section), str):
            data[section] = read_parameter_file(folder / data[section])
        data[section] = by_name(data.get(section))
        listed: Any = data.get(section) if isinstance(data.get(section), dict) else {}
        # A name may have dots of its own.
        name = rest if rest in listed or "." not in rest else rest.rpartition(".")[0]
        is_built_in = isinstance(data.get("simulator"), dict) and "name" in data["simulator"]
        if own_parameters and not is_built_in and name not in listed and override.prefix != "+":
            raise ExperimentError(
                f"There is no parameter '{name}'. {suggestion(name, listed)} To add one, "
                f"write +{key}=..."
            )
        entry = listed.get(name, {})
        entry = entry if isinstance(entry, dict) else {"start": entry}
        given = {rest[len(name) + 1 :]: value} if name != rest else value
        parts = entry, given if isinstance(given, dict) else {"start": given}
        listed[name] = {SYNONYMS.get(k, k): v for part in parts for k, v in part.items()}
        if override.prefix == "~" and name == rest:
            del listed[name]
        data[section] = listed
    else:
        if section not in KEYS and isinstance(data.get(section), dict) and override.prefix != "+":
            _require_present(data, key)
        set_key(data, key, value)


def _require_present(data: Any, key: str) -> None:
    for part in key.split("."):
        if isinstance(data, dict) and part not in data:
            raise ExperimentError(
                f"There is no key '{key}'. {suggestion(part, map(str, data))} To add it, write "
                f"+{key}=..."
            )
        data = data[part] if isinstance(data, dict) else None
