"""Layers conf/, the user's file and the overrides into one experiment for each job."""

import copy
import functools
import itertools
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import hydra
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from sasim.cli.overrides import MAX_JOBS, Override, split_words
from sasim.cluster.bundle import PACKAGE
from sasim.errors import ExperimentError, suggestion
from sasim.experiment.csv_file import read_parameters
from sasim.experiment.settings import KEYS, Experiment, build_experiment, set_key
from sasim.experiment.yaml_file import ExperimentFile, read_experiment_file
from sasim.log.mirror.remote import is_uri

# Inside the package in a wheel, beside it in a checkout.
CONF = next(
    (d for d in (PACKAGE / "conf", PACKAGE.parent / "conf") if d.is_dir()), PACKAGE / "conf"
)
_GROUPS = ("experiment", "simulator", "method")
_SIMULATOR_KINDS = ("name", "function", "command")


@dataclass
class Job:
    # The values of the swept keys.
    swept: dict[str, Any]
    data: dict[str, Any]


class Composition:
    def __init__(self, words: list[str], multirun: bool, keep_paths: bool = False) -> None:
        """With `keep_paths`, run_dir stays as typed: it is a path on another machine."""
        self._local_paths = (
            "mirror",
            "parameters",
            "start_from",
            "simulator.folder",
            *["run_dir"] * (not keep_paths),
        )
        path, self._overrides = split_words(words)
        self.file: ExperimentFile | None = read_experiment_file(path) if path else None
        self.folder = path.absolute().parent if path else Path.cwd()
        swept = [override for override in self._overrides if override.is_sweep]
        if swept and not multirun:
            raise ExperimentError(
                f"{swept[0].key} has several values. Add -m to sweep over them; write decimals "
                "with a point, and quote text that has commas."
            )
        count = math.prod(len(override.values) for override in swept)
        if not 0 < count <= MAX_JOBS:
            raise ExperimentError(f"This sweep has {count:,} jobs. Make it from 1 to {MAX_JOBS:,}.")
        self.jobs = []
        for values in itertools.product(*(override.values for override in self._overrides)):
            chosen = list(zip(self._overrides, values, strict=True))
            with self.blaming():
                data = _resolved(self._layered(chosen))
            self.jobs.append(Job({o.key: value for o, value in chosen if o.is_sweep}, data))

    @property
    def name(self) -> str:
        simulator = self.jobs[0].data.get("simulator")
        built_in = simulator.get("name") if isinstance(simulator, dict) else None
        is_plain = self.file and self.file.path.stem not in ("experiment", "config")
        return (
            self.file.path.stem
            if self.file and is_plain
            else str(built_in or self.folder.name or "run")
        )

    def experiment(self, job: Job, **changes: Any) -> Experiment:
        with self.blaming():
            return build_experiment(job.data | changes, self.folder)

    @contextmanager
    def blaming(self) -> Iterator[None]:
        """Adds the file's line to an error, unless an override is at fault."""
        try:
            yield
        except ExperimentError as error:
            keys = [override.key for override in self._overrides]
            overridden = any(
                f"{k}.".startswith(f"{error.key}.") or error.key.startswith(f"{k}.") for k in keys
            )
            if self.file is None or overridden:
                raise
            raise self.file.located(error) from None

    def _layered(self, chosen: list[tuple[Override, Any]]) -> dict[str, Any]:
        is_choice = [o.key in _GROUPS and isinstance(v, str) and ":" not in v for o, v in chosen]
        choices = {o.key: v for (o, v), flag in zip(chosen, is_choice, strict=True) if flag}
        experiment = ("experiment", choices.pop("experiment")) if "experiment" in choices else ()
        data = copy.deepcopy(_from_conf(*experiment)) | copy.deepcopy(
            self.file.data if self.file else {}
        )
        for group in ("simulator", "method"):
            section = data.get(group)
            if isinstance(section, str):
                section = data[group] = {"function" if ":" in section else "name": section}
            present = section.get("name") if isinstance(section, dict) else None
            if group in choices and choices[group] != present:
                data[group] = copy.deepcopy(_from_conf(group, choices[group])[group])
                if group == "simulator":
                    data["parameters"] = None
        for (override, value), flag in zip(chosen, is_choice, strict=True):
            if not flag:
                self._apply(
                    data,
                    override,
                    value,
                    own_parameters=bool(self.file and "parameters" in self.file.data),
                )
        return data

    def _apply(
        self, data: dict[str, Any], override: Override, value: Any, own_parameters: bool
    ) -> None:
        key = override.key
        section, _, rest = key.partition(".")
        if key in self._local_paths and isinstance(value, str):
            value = value if is_uri(value) else os.path.abspath(os.path.expanduser(value))
        if (
            section == "simulator"
            and rest in _SIMULATOR_KINDS
            and isinstance(data.get(section), dict)
        ):
            kept = {} if "name" in data[section] else data[section]
            data[section] = {k: v for k, v in kept.items() if k not in _SIMULATOR_KINDS}
        if (
            key == "simulator.function"
            and self.file
            and Path(str(value).rpartition(":")[0]).is_file()
        ):
            value = os.path.relpath(value, self.folder)
        if (
            key not in KEYS
            and isinstance(data.get("parameters"), dict)
            and key in data["parameters"]
        ):
            raise ExperimentError(
                f"'{key}' is a parameter. For its start, write parameters.{key}=..."
            )
        if section == "parameters" and rest:
            if isinstance(data.get(section), str):
                data[section] = read_parameters(self.folder / data[section])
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
            listed[name] = entry | (given if isinstance(given, dict) else {"start": given})
            if override.prefix == "~" and name == rest:
                del listed[name]
            data[section] = listed
        else:
            set_key(data, key, value)


@functools.cache
def _from_conf(group: str | None = None, choice: str | None = None) -> dict[str, Any]:
    if group:
        options = sorted(path.stem for path in (CONF / group).glob("*.yaml"))
        if choice not in options:
            raise ExperimentError(
                f"There is no {group} '{choice}'. {suggestion(str(choice), options)}"
            )
    with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        composed = hydra.compose("config", overrides=[f"{group}={choice}"] if group else [])
    data: Any = OmegaConf.to_container(composed, resolve=False)
    return dict(data)


def _resolved(data: dict[str, Any]) -> dict[str, Any]:
    """Resolves ${key}, except in the user's own text: a command's ${HOME} is for its shell."""
    simulator = data.get("simulator")
    is_built_in = isinstance(simulator, dict) and "name" in simulator
    open_to_it = {
        k: v for k, v in data.items() if k != "parameters" and (k != "simulator" or is_built_in)
    }
    if "${" not in repr(open_to_it):
        return data
    try:
        resolved: Any = OmegaConf.to_container(OmegaConf.create(open_to_it), resolve=True)
    except (OmegaConfBaseException, RecursionError) as error:
        raise ExperimentError(
            f"{str(error).splitlines()[0]}. For the text ${{ itself, write \\${{."
        ) from None
    return data | dict(resolved)
