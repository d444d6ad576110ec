"""What the sasim command makes of a config's `hydra` section."""

import contextlib
import copy
from collections.abc import Iterator
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf, read_write

from sasim.composition.hydra_configs import IS_HYDRA_1_3
from sasim.composition.overrides import Override
from sasim.errors import ExperimentError

_UNSUPPORTED = ("launcher._target_", "sweeper._target_", "sweep.subdir", "callbacks")


def raw_setting(config: DictConfig, key: str) -> Any:
    """Unresolved."""
    section, _, last = f"hydra.{key}".rpartition(".")
    values: Any = OmegaConf.to_container(OmegaConf.select(config, section))
    return values.get(last)


def own_setting(config: DictConfig, base: DictConfig, key: str) -> Any:
    """None if it is as in `base`."""
    if config is base or (value := raw_setting(config, key)) == raw_setting(base, key):
        return None
    return value


def require_supported(config: DictConfig, base: DictConfig) -> None:
    job = config.hydra.job
    changed = [key for key in _UNSUPPORTED if own_setting(config, base, key)]
    changed += ["job.env_set"] * bool(set(job.env_set) - set(job.env_copy))
    if changed := changed + ["job.chdir"] * bool(job.chdir):
        raise ExperimentError(
            f"The sasim command starts its jobs itself, and does not support "
            f"hydra.{changed[0].removesuffix('._target_')}. "
            "Remove it, or call sasim.run(cfg) inside your own @hydra.main, where all of Hydra "
            "works."
        )


def of_a_job(config: DictConfig, number: int, name: str, overrides: list[Override]) -> DictConfig:
    """With what Hydra would know of the job, if it had been given all the overrides itself."""
    own, overrides = copy.deepcopy(config), [o for o in overrides if not o.is_for_hydra]
    with read_write(own.hydra):
        job = own.hydra.job
        job.num, job.id = number, str(number)
        job.name = name if job.name in ("app", "UNKNOWN_NAME") else job.name
        own.hydra.overrides.task = [override.typed for override in overrides]
        if IS_HYDRA_1_3:
            # Later releases work it out from the overrides themselves.
            style = job.config.override_dirname
            words = sorted(o.typed for o in overrides if o.key not in style.exclude_keys)
            job.override_dirname = style.item_sep.join(words).replace("=", style.kv_sep)
    return own


@contextlib.contextmanager
def running(config: DictConfig, output_dir: str | None = None) -> Iterator[None]:
    """So that ${hydra:...} can be resolved."""
    holder, own = HydraConfig.instance(), copy.deepcopy(config)
    if output_dir:
        own.hydra.runtime.output_dir = output_dir
    before = holder.cfg
    holder.set_config(own)
    try:
        yield
    finally:
        holder.cfg = before
