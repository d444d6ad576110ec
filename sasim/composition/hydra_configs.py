"""Hydra's composition of a config directory, and what sasim makes of its `hydra` section."""

import contextlib
import copy
import functools
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import hydra.version
import yaml
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import setup_globals
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, read_write
from omegaconf.errors import OmegaConfBaseException

from sasim.cluster.bundle import PACKAGE
from sasim.errors import ExperimentError

# Inside the package in a wheel, beside it in a checkout.
CONF = next(
    (d for d in (PACKAGE / "conf", PACKAGE.parent / "conf") if d.is_dir()), PACKAGE / "conf"
)
_UNSUPPORTED = ("launcher._target_", "sweeper._target_", "sweep.subdir", "callbacks", "job.env_set")


class NotInDefaults(ExperimentError):
    """A group was chosen that the config's defaults list does not have."""


class HydraConfigs:
    """The user's directory comes first, and sasim's own groups can be named from it."""

    def __init__(self, folder: Path = CONF, name: str = "config") -> None:
        if hydra.version.getbase() in (None, hydra.version._UNSPECIFIED_):
            hydra.version.setbase("1.3")
        setup_globals()
        path = create_config_search_path(f"file://{folder}")
        path.append("sasim", f"file://{CONF}", SearchPathQuery(provider="main"))
        self._loader, self._name = ConfigLoaderImpl(path), name
        self.compose = functools.cache(self._compose)

    def options(self, group: str) -> list[str]:
        return list(self._loader.get_group_options(group))

    def _compose(self, *overrides: str) -> DictConfig:
        try:
            with warnings.catch_warnings():
                # A list without _self_ is fine: the file's own keys come last.
                warnings.filterwarnings("ignore", message=".*_self_")
                return self._loader.load_configuration(self._name, list(overrides), RunMode.RUN)
        except (
            HydraException,
            OmegaConfBaseException,
            yaml.YAMLError,
            ValueError,
            OSError,
        ) as error:
            text = (str(error) or str(error.__cause__)).partition("Config search path:")[0]
            kind = NotInDefaults if "No match in the defaults list" in text else ExperimentError
            hint = ", unless it is misspelt." * ("To append to your config" in text)
            raise kind(" ".join(text.split()) + hint) from None


def data_in(config: DictConfig) -> dict[str, Any]:
    data: Any = OmegaConf.to_container(
        OmegaConf.masked_copy(config, [str(k) for k in config if k != "hydra"])
    )
    return dict(data)


def _raw(config: DictConfig, key: str) -> Any:
    section, _, last = f"hydra.{key}".rpartition(".")
    values: Any = OmegaConf.to_container(OmegaConf.select(config, section))
    return values.get(last)


def own_setting(config: DictConfig, base: DictConfig, key: str) -> Any:
    """Of the `hydra` section, unresolved. None if it is as in `base`."""
    return None if config is base or (value := _raw(config, key)) == _raw(base, key) else value


def require_supported(config: DictConfig, base: DictConfig) -> None:
    changed = [key for key in _UNSUPPORTED if own_setting(config, base, key)]
    if changed := changed + ["job.chdir"] * bool(config.hydra.job.chdir):
        raise ExperimentError(
            f"The sasim command starts its jobs itself, and does not support "
            f"hydra.{changed[0].removesuffix('._target_')}. "
            "Remove it, or call sasim.run(cfg) inside your own @hydra.main, where all of Hydra "
            "works."
        )


@contextlib.contextmanager
def running(config: DictConfig, job: int, name: str) -> Iterator[None]:
    """So that ${hydra:...} can be resolved."""
    holder, own = HydraConfig.instance(), copy.deepcopy(config)
    with read_write(own.hydra):
        own.hydra.job.num, own.hydra.job.id = job, str(job)
        own.hydra.job.name = (
            name if own.hydra.job.name in ("app", "UNKNOWN_NAME") else own.hydra.job.name
        )
    before = holder.cfg
    holder.set_config(own)
    try:
        yield
    finally:
        holder.cfg = before
