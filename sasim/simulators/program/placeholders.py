"""`{name}` in commands and input files. Other braces, as in JSON or awk, stay as they are."""

import re
from collections.abc import Collection, Mapping

from sasim.errors import ExperimentError, suggestion

_PATTERN = re.compile(r"\{\{([^{}\n]+)\}\}|(\$?)\{([^{}\n]+)\}")


def used_names(text: str, known: Collection[str], where: str, key: str) -> set[str]:
    """Refuses a name that looks like a placeholder and is none: most likely a slip."""
    used = set()
    for match in _PATTERN.finditer(text):
        dollar, name = match[2], match[3]
        if name in known:
            used.add(name)
        elif name and not dollar and (name.isidentifier() or name.partition(":")[0] in known):
            line = text.count("\n", 0, match.start()) + 1
            place = f"{where}, line {line}" if "\n" in text else where
            hint = "Formats are not supported." if ":" in name else suggestion(name, known)
            raise ExperimentError(
                f"{place}: {{{name}}} is not a parameter. {hint} For the text "
                f"itself, write {{{{{name}}}}}.",
                key,
            )
    return used


def render(text: str, values: Mapping[str, str]) -> str:
    def replacement(match: re.Match[str]) -> str:
        escaped, dollar, name = match.groups()
        if escaped and (escaped.isidentifier() or escaped.partition(":")[0] in values):
            return f"{{{escaped}}}"
        return dollar + values[name] if name in values else match[0]

    return _PATTERN.sub(replacement, text)
