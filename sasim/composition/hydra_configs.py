"""Hydra's composition of a config directory, with sasim's own groups behind it."""

import contextlib
import copy
import functools
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra.core.config_loader import ConfigLoader
from hydra.core.config_search_path import ConfigSearchPath, SearchPathQuery
from hydra.core.global_hydra import GlobalHydra
from hydra.core.plugins import Plugins
from hydra.core.utils import JobRuntime
from hydra.errors import HydraException
from hydra.plugins.search_path_plugin import SearchPathPlugin
from hydra.types import RunMode
from hydra.version import VersionBase
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from sasim.cluster.bundle import PACKAGE
from sasim.errors import ExperimentError

# Inside the package in a wheel, beside it in a checkout.
CONF = next(
    (d for d in (PACKAGE / "conf", PACKAGE.parent / "conf") if d.is_dir()), PACKAGE / "conf"
)
IS_HYDRA_1_3 = hydra.__version__.startswith("1.3.")
_COMPOSITION_ERRORS = HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError, OSError


class NotInDefaults(ExperimentError):
    """A group was chosen that the config's defaults list does not have."""


class OwnGroups(SearchPathPlugin):
    """Off except while sasim sets Hydra up, so that a program around it does not see them."""

    is_on = False

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        if self.is_on:
            search_path.append("sasim", f"file://{CONF}", SearchPathQuery(provider="main"))


class HydraConfigs:
    """The user's directory comes first, and sasim's own groups can be named from it."""

    def __init__(self, folder: Path = CONF, name: str = "config") -> None:
        self._loader, self._name = _loader_of(folder), name
        self.compose = functools.cache(self._compose)

    def options(self, group: str) -> list[str]:
        return list(self._loader.get_group_options(group))

    def _compose(self, *overrides: str) -> DictConfig:
        try:
            with warnings.catch_warnings():
                # A list without _self_ is fine: the file's own keys come last.
                warnings.filterwarnings("ignore", message=".*_self_")
                return self._loader.load_configuration(self._name, list(overrides), RunMode.RUN)
        except _COMPOSITION_ERRORS as error:
            text = reason_of(error)
            kind = NotInDefaults if "No match in the defaults list" in text else ExperimentError
            raise kind(text) from None
        except KeyError as error:
            raise ExperimentError(
                f"hydra.job.env_copy names {error}, which is not set in the environment. Set it, "
                "or remove it from the list."
            ) from None
        except AssertionError:
            raise ExperimentError(
                f"Hydra cannot apply {' '.join(overrides)}: a key on the way is no mapping. Give "
                "that key a whole one, as in key={name:value}."
            ) from None


def reason_of(error: BaseException) -> str:
    """Hydra's own words, on one line."""
    text = (str(error) or str(error.__cause__)).partition("Config search path:")[0]
    return " ".join(text.split()) + ", unless it is misspelt." * ("To append to your" in text)


def _loader_of(folder: Path) -> ConfigLoader:
    # Hydra 1.4 warns of a version_base, and 1.3 of its absence.
    base = {"version_base": "1.3"} if IS_HYDRA_1_3 else {}
    Plugins.instance().register(OwnGroups)
    with _apart_from_the_program():
        hydra.initialize_config_dir(str(folder), **base)
        return GlobalHydra.instance().config_loader()


@contextlib.contextmanager
def _apart_from_the_program() -> Iterator[None]:
    """sasim may be running inside a user's own `@hydra.main`."""
    theirs, name = copy.copy(GlobalHydra.instance()), JobRuntime().get("name")
    their_base = VersionBase.instance().version_base
    GlobalHydra.instance().clear()
    OwnGroups.is_on = True
    try:
        yield
    finally:
        OwnGroups.is_on = False
        GlobalHydra.set_instance(theirs)
        JobRuntime().set("name", name)
        if theirs.is_initialized():
            VersionBase.instance().version_base = their_base


def data_in(config: DictConfig) -> dict[str, Any]:
    data: Any = OmegaConf.to_container(
        OmegaConf.masked_copy(config, [str(k) for k in config if k != "hydra"])
    )
    return dict(data)
