"""Resolves ${...} and ???, and takes out the user's own keys, which only feed those."""

import difflib
import re
import warnings
from collections.abc import Callable, Collection
from typing import Any

from omegaconf import OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from sasim.errors import ExperimentError, SasimWarning
from sasim.experiment.settings import KEYS

# Stands in for the $ of text that OmegaConf must leave alone.
_DOLLAR = "\ue000"
_REFERENCE = re.compile(r"\$\{(?:oc\.\w+(?:\.\w+)?:)?\s*\.*([\w-]+)")
_OPENING = re.compile(r"(?<!\\)\$\{([\w-]*)([.:\[]?)([\w.]*:)?")
_TEXT_KEYS = ("command", "output", "outputs", "templates", "files", "delimiters")


def changed_texts(value: Any, change: Callable[[str], str]) -> Any:
    if isinstance(value, dict):
        return {name: changed_texts(item, change) for name, item in value.items()}
    if isinstance(value, list):
        return [changed_texts(item, change) for item in value]
    return change(value) if isinstance(value, str) else value


def as_text(value: Any) -> Any:
    """Keeps what has been resolved before from being resolved again."""
    return changed_texts(value, lambda text: text.replace("${", _DOLLAR + "{"))


def resolved(
    data: dict[str, Any], is_plain: bool, groups: Collection[str] = (), parent: Any = None
) -> dict[str, Any]:
    """An `is_plain` file has no key that nothing uses. `parent` is the config around this one."""
    own = [key for key in data if key not in (*KEYS, "format_version", "sasim_version")]
    text = repr(data)
    if "${" in text or "'???'" in text:
        data = _resolved(_with_shell_text(data, own, is_plain), parent)
    if repr(_DOLLAR)[1:-1] in repr(data):
        data = changed_texts(data, lambda text: text.replace(_DOLLAR, "$"))
    used = {*_REFERENCE.findall(text), *(re.split("[/@.]", group)[0] for group in groups)}
    for key in own:
        if key in used:
            del data[key]
        elif not is_plain and not difflib.get_close_matches(str(key), KEYS, cutoff=0.7):
            del data[key]
            warnings.warn(f"sasim has no use for the key '{key}'.", SasimWarning, stacklevel=1)
    return data


def _with_shell_text(data: dict[str, Any], own: list[str], is_plain: bool) -> dict[str, Any]:
    """In a command, ${VAR} is the shell's, unless it can only mean a key or a resolver."""

    def kept(match: re.Match[str]) -> str:
        name, mark, rest = match.groups()
        resolver = name if mark == ":" else f"{name}.{(rest or '')[:-1]}"
        is_key = name in own or (mark == "." and (name in data or not name))
        is_ours = (is_key and mark != ":") or OmegaConf.has_resolver(resolver)
        return match[0] if is_ours else _DOLLAR + match[0][1:]

    def protected(text: str) -> str:
        text = _OPENING.sub(kept, text)
        return text.replace("\\${", f"\\{_DOLLAR}{{") if is_plain else text

    if not isinstance(simulator := data.get("simulator"), dict):
        return data
    texts = {
        key: changed_texts(simulator[key], protected) for key in _TEXT_KEYS if key in simulator
    }
    return data | {"simulator": simulator | texts}


def _resolved(data: dict[str, Any], parent: Any) -> dict[str, Any]:
    # OmegaConf is slow on a large table, so it sees one only if that takes part.
    text = repr(data)
    apart = {
        key: data[key]
        for key in ("parameters", "fit", "start_from")
        if key in data
        and not re.search(r"\$\{|'\?\?\?'", repr(data[key]))
        and key not in _REFERENCE.findall(text)
    }
    try:
        config = OmegaConf.create(
            {k: v for k, v in data.items() if k not in apart}, parent, {"allow_objects": True}
        )
        found: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    except MissingMandatoryValue as error:
        key = str(error.full_key)
        raise ExperimentError(
            f"{key} is ???, which asks for a value. Give one, as in {key}=...", key
        ) from None
    except (OmegaConfBaseException, RecursionError) as error:
        key, reason = (
            str(getattr(error, "full_key", "") or ""),
            str(error).splitlines()[0].rstrip("."),
        )
        raise ExperimentError(
            f"{key and f'{key}: '}{reason}. For the text ${{ itself, write \\${{.", key
        ) from None
    return dict(found) | apart
