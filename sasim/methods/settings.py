"""The settings of each named method, as an experiment file writes them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Literal

from sasim.errors import ExperimentError, suggestion
from sasim.schema import Count, Finite, NotNegative, Positive, Rule, Whole, parse, wrong

Perturbation = (
    Literal["bernoulli", "segmented_uniform", "uniform", "spherical", "gaussian", "hadamard"]
    | tuple[tuple[Finite, ...], ...]
)
Order = Literal["asked", "arrival"]
Exponent = Annotated[float, Rule(lambda v: 0 <= v <= 10, "a number from 0 to 10")]
Smoothness = Annotated[int, Rule(lambda v: 2 <= v <= 21, "a whole number from 2 to 21")]


@dataclass(frozen=True)
class Step:
    """a / (k + offset)^alpha, or with `log`, a ln(k + offset) / (k + offset)."""

    a: Positive | None = None
    offset: NotNegative | None = None
    alpha: Exponent | None = None
    log: bool = False


@dataclass(frozen=True)
class Span:
    """c / k^gamma."""

    c: Positive | None = None
    gamma: Exponent | None = None


@dataclass(frozen=True)
class Averaging:
    delta: Annotated[float, Rule(lambda v: -1 < v <= 20, "above -1 and at most 20")] | None = None


@dataclass(frozen=True)
class Truncation:
    radius: Positive | None = None
    growth: Literal["linear", "geometric"] = "geometric"
    reset: Finite | tuple[Finite, ...] | None = None


@dataclass(frozen=True)
class Penalty:
    radius: Positive
    weight: Positive = 1.0


@dataclass(frozen=True)
class Classical:
    name: str
    step: Step = Step()
    span: Span = Span()
    averaging: Averaging | None = Averaging()
    truncation: Truncation | None = Truncation()
    penalty: Penalty | None = None
    # Spend part of the budget on an interval for the optimum (averaged methods only).
    interval: bool = True


@dataclass(frozen=True)
class Delayable(Classical):
    """A recursion that can use a gradient from an earlier iterate."""

    lookahead: Whole = 0
    order: Order = "asked"
    batch: Count | None = None


@dataclass(frozen=True)
class Randomized(Delayable):
    sides: Literal[1, 2] = 2
    perturbation: Perturbation = "bernoulli"
    directions: Count = 1
    # In a match. The rates r_end count wins less losses, and a score is their share.
    games: Count | None = None


@dataclass(frozen=True)
class KieferWolfowitz(Delayable):
    pass


@dataclass(frozen=True)
class Fabian(Delayable):
    p: Smoothness = 3
    design: Literal["C1", "C2"] = "C2"
    nodes: tuple[Positive, ...] | None = None


@dataclass(frozen=True)
class Kesten(Classical):
    averaging: Averaging | None = None
    direction: Literal["random", "gradient", "conjugate"] = "random"
    changes: Count = 2


@dataclass(frozen=True)
class Newton(Classical):
    averaging: Averaging | None = None
    gradient: Literal["kw", "fabian", "spsa", "rdkw"] = "kw"
    perturbation: Perturbation = "bernoulli"
    directions: Count = 1
    p: Smoothness = 3
    design: Literal["C1", "C2"] = "C2"
    nodes: tuple[Positive, ...] | None = None


@dataclass(frozen=True)
class Auto:
    name: str = "auto"
    batch: Count | None = None
    directions: Count | None = None
    lookahead: Whole = 0
    order: Order = "asked"


MethodSettings = Auto | Classical
SETTINGS: dict[str, type[MethodSettings]] = {
    "auto": Auto,
    "spsa": Randomized,
    "rdkw": Randomized,
    "kw": KieferWolfowitz,
    "fabian": Fabian,
    "kesten": Kesten,
    "newton": Newton,
}
# The settings of `newton` that only some of its gradient estimates use.
_GRADIENTS_WITH: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("perturbation", "directions"), ("spsa", "rdkw")),
    **dict.fromkeys(("p", "design", "nodes"), ("fabian",)),
}


def parse_method(value: object) -> MethodSettings:
    """From a name alone or a mapping."""
    if isinstance(value, str):
        value = {"name": value}
    if not isinstance(value, Mapping):
        raise wrong("method", value, "a name such as spsa, or a mapping with a name")
    name = str(value.get("name", "auto"))
    if name not in SETTINGS:
        raise ExperimentError(
            f"There is no method '{name}'. {suggestion(name, SETTINGS)}", "method"
        )
    for key in value:
        owners = [n for n, kind in SETTINGS.items() if key in kind.__dataclass_fields__]
        if owners and name not in owners:
            raise ExperimentError(
                f"method.{key} is not a setting of {name}. Remove it, or choose a method that "
                f"has it: {', '.join(owners)}.",
                f"method.{key}",
            )
    settings = parse(SETTINGS[name], {**value, "name": name}, "method")
    if isinstance(settings, Newton):
        _refuse_unused(settings)
    if isinstance(settings, Auto | Delayable):
        _refuse_conflicting_widths(settings)
    return settings


def _refuse_conflicting_widths(settings: Auto | Delayable) -> None:
    if settings.order == "arrival":
        if settings.lookahead:
            raise ExperimentError(
                "With method.order=arrival a free worker gets its next call at once, so "
                "method.lookahead has nothing to add. Remove it.",
                "method.lookahead",
            )
    elif settings.batch and isinstance(settings, Delayable):
        raise ExperimentError(
            f"method.batch is not a setting of {settings.name} unless method.order is arrival. "
            "Remove it, set that order, or choose a method that has it: auto.",
            "method.batch",
        )
    elif settings.batch and getattr(settings, "directions", None):
        raise ExperimentError(
            "method.batch and method.directions both set the size of a round. Keep method.batch.",
            "method.batch",
        )


def _refuse_unused(settings: Newton) -> None:
    """Defaults pass, because a run's config.yaml lists them all."""
    for key, gradients in _GRADIENTS_WITH.items():
        if not takes(settings, key) and getattr(settings, key) != getattr(Newton, key):
            raise ExperimentError(
                f"method.{key} has no effect on newton with gradient {settings.gradient}. Remove "
                f"it, or set method.gradient to {' or '.join(gradients)}.",
                f"method.{key}",
            )


def takes(settings: MethodSettings, key: str) -> bool:
    """Whether the method has this setting and uses it."""
    if isinstance(settings, Newton) and key in _GRADIENTS_WITH:
        return settings.gradient in _GRADIENTS_WITH[key]
    return hasattr(settings, key)


def lookahead_of(settings: MethodSettings) -> int:
    return int(getattr(settings, "lookahead", 0))


def is_on_arrival(settings: MethodSettings) -> bool:
    return getattr(settings, "order", "asked") == "arrival"


def batch_of(settings: MethodSettings) -> int:
    """The calls in a round or, in the order of arrival, in flight. 0 if it is not set."""
    return getattr(settings, "batch", None) or 0
