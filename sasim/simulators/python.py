"""A user's Python function or class as a simulator."""

import ast
import importlib
import importlib.util
import inspect
import sys
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from sasim.errors import ExperimentError, SimulatorError, suggestion
from sasim.simulators.calls import Simulate, describe

_KEY = "simulator.function"
_POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)


def split_reference(reference: str, folder: Path) -> tuple[Path | str, str]:
    """The file or module of `model.py:simulate` or `package.module:name`, and the name."""
    source, _, name = reference.rpartition(":")
    if not source or not name:
        raise ExperimentError(
            f"{_KEY} is '{reference}', but must name a file or module and a function in it, as "
            "in model.py:simulate.",
            _KEY,
        )
    if not source.endswith(".py"):
        return source, name
    path = folder / Path(source).expanduser()
    if not path.is_file():
        raise ExperimentError(
            f"{_KEY}: there is no file {path}. Paths start at the experiment file's folder.", _KEY
        )
    return path, name


def load_function(reference: str, folder: Path) -> Any:
    source, name = split_reference(reference, folder)
    for place in (folder, *([source.parent] if isinstance(source, Path) else [])):
        if str(place) not in sys.path:
            sys.path.insert(0, str(place))
    try:
        found = _run_file(source) if isinstance(source, Path) else importlib.import_module(source)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{source}.".startswith(f"{error.name}."):
            raise ExperimentError(
                f"{_KEY}: there is no module '{source}'. For a file, write {source}.py:{name}.",
                _KEY,
            ) from None
        raise SimulatorError(f"Importing {source} failed: {describe(error)}") from None
    for part in name.split("."):
        if not hasattr(found, part):
            raise _no_such_name(source, part, [n for n, v in vars(found).items() if callable(v)])
        found = getattr(found, part)
    return found


def check_without_importing(reference: str, folder: Path) -> None:
    """For a job whose imports exist only on the cluster."""
    source, name = split_reference(reference, folder)
    if not isinstance(source, Path):
        return
    try:
        nodes = list(ast.walk(ast.parse(source.read_bytes(), str(source))))
    except (SyntaxError, ValueError) as error:
        raise ExperimentError(f"{source} is not valid Python: {error}.", _KEY) from None
    names = [getattr(n, "asname", None) or getattr(n, "name", getattr(n, "id", "")) for n in nodes]
    if name.split(".")[0] not in names and "*" not in names:
        raise _no_such_name(source, name, [n.name for n in nodes if isinstance(n, ast.FunctionDef)])


def _no_such_name(source: Path | str, name: str, known: list[str]) -> ExperimentError:
    public = [n for n in known if not n.startswith("_")]
    hint = suggestion(name, public) if public else "Define it there."
    return ExperimentError(f"{_KEY}: {source} has no function '{name}'. {hint}", _KEY)


def _run_file(path: Path) -> ModuleType:
    # Two experiments may each have a model.py.
    name = f"{path.stem.replace('.', '_')}_{zlib.crc32(bytes(path)):08x}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec and spec.loader
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def reference_to(target: Any) -> tuple[str | None, Path]:
    """How a resume can find `target` again (None if it cannot), and the folder it comes from."""
    name, module_name = getattr(target, "__qualname__", ""), getattr(target, "__module__", "")
    module = sys.modules.get(module_name or "")
    file = getattr(module, "__file__", None)
    if not file or "site-packages" in file or file.startswith(sys.base_prefix):
        path, folder = None, Path.cwd()
    else:
        path = Path(file).absolute()
        folder = path.parents[
            min(module_name.count(".") + (path.stem == "__init__"), len(path.parents) - 1)
        ]
    # Importing a script again would run it again.
    if module_name == "__main__" or getattr(module, name, None) is not target:
        return None, folder
    is_plain_file = path and "." not in module_name and path.stem != "__init__"
    return f"{path.name if path and is_plain_file else module_name}:{name}", folder


class Signature:
    """How to hand x, the seed and the call's id to a function, or to a class's instances."""

    def __init__(self, target: Any, options: Mapping[str, Any]) -> None:
        self.is_class = inspect.isclass(target)
        function = vars_of_class(target).get("__call__") if self.is_class else target
        if not callable(function):
            raise ExperimentError(
                f"The simulator must be a function simulate(x, seed), or a class with such a "
                f"__call__ method, but it is {target!r}.",
                "simulator",
            )
        self.by_position = self.by_name = self.wants_id = False
        self.seed_name = "seed"
        try:
            signature = inspect.signature(function)
        except ValueError:
            return
        listed = list(signature.parameters.values())[int(self.is_class) :]
        own = {} if self.is_class else dict(options)
        rest = [p for p in listed[1:] if p.name not in own]
        self.by_name = any(p.name == "seed" and p.kind != p.POSITIONAL_ONLY for p in rest)
        self.wants_id = any(p.name == "call_id" and p.kind == p.KEYWORD_ONLY for p in rest)
        self.by_position = not self.by_name and (
            any(p.kind in _POSITIONAL and p.default is p.empty for p in rest)
            or any(p.kind == p.VAR_POSITIONAL for p in listed[:1])
        )
        self.seed_name = rest[0].name if self.by_position and rest else "seed"
        own |= {"seed": 1} if self.by_name else {}
        own |= {"call_id": 0} if self.wants_id else {}
        try:
            signature.bind(*[None] * (1 + self.by_position + self.is_class), **own)
            if self.is_class:
                inspect.signature(target).bind(**options)
        except TypeError as error:
            raise ExperimentError(
                f"The simulator cannot be called as simulate(x, seed) or simulate(x): {error}. "
                "Give other arguments a default, or set them in simulator.options.",
                "simulator",
            ) from None

    @property
    def takes_seed(self) -> bool:
        return self.by_name or self.by_position


def vars_of_class(kind: type) -> dict[str, Any]:
    return {name: value for base in reversed(kind.__mro__) for name, value in vars(base).items()}


def bind(target: Any, options: Mapping[str, Any]) -> Simulate:
    """Builds a class once, with `options`; a function gets them at each call."""
    signature = Signature(target, options)
    function: Callable[..., object] = target
    if signature.is_class:
        try:
            function, options = target(**options), {}
        except (Exception, SystemExit) as error:
            raise SimulatorError(f"Building the simulator failed: {describe(error)}") from None
    if signature.wants_id:
        if signature.by_name:
            return lambda x, seed, call_id: function(x, seed=seed, call_id=call_id, **options)
        count = int(signature.by_position)
        return lambda x, seed, call_id: function(x, *[seed] * count, call_id=call_id, **options)
    if signature.by_name:
        return lambda x, seed, _: function(x, seed=seed, **options)
    if signature.by_position:
        return lambda x, seed, _: function(x, seed, **options)
    return lambda x, seed, _: function(x, **options)
