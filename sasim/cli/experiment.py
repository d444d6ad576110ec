"""The experiment that a command line names."""

from argparse import Namespace
from pathlib import Path

from sasim.composition.jobs import Composition
from sasim.composition.overrides import split_words
from sasim.errors import ExperimentError, suggestion


def composed(arguments: Namespace, is_remote: bool = False) -> Composition:
    path, overrides = split_words(arguments.words)
    if is_hydras := bool(arguments.config_dir or arguments.config_name):
        if path:
            raise ExperimentError(
                f"Name either {path} or a config with --config-dir and --config-name."
            )
        folder, name = (
            Path(arguments.config_dir or ".").expanduser(),
            arguments.config_name or "config",
        )
        path = folder / f"{name.removesuffix('.yaml')}.yaml"
        if not path.is_file():
            known = [file.stem for file in folder.glob("*.yaml")]
            hint = suggestion(name, known) if known else "Check --config-dir."
            raise ExperimentError(f"There is no config {path}. {hint}")
    return Composition(
        path,
        overrides,
        getattr(arguments, "multirun", False),
        is_hydras=is_hydras,
        is_remote=is_remote,
    )
