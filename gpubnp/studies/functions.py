"""The user's own functions: found by name, checked against their settings, and blamed for their errors."""

import hashlib
import importlib
import inspect
import sys
import traceback
from collections.abc import Callable, Iterable, Mapping
from inspect import Parameter
from pathlib import Path
from typing import Any

from gpubnp.analysis.safe_text import one_line
from gpubnp.errors import InputError, refuse_unknown


class BadReturn(InputError):
    """One of them gave something other than what the manual asks of it."""


def call_own(function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    """Marks where the user's part of a traceback begins."""
    return function(*arguments, **keywords)


def own_frames(error: BaseException) -> list[traceback.FrameSummary]:
    """None unless it was raised under a function of the user's."""
    frames = traceback.extract_tb(error.__traceback__)
    marks = (i for i, one in enumerate(frames) if (one.filename, one.name) == (__file__, call_own.__name__))
    own = frames[next(marks, len(frames)) + 1 :]
    package = Path(__file__).parents[1]
    return [] if all(Path(one.filename).is_relative_to(package) for one in own) else own


def cause_of(error: BaseException) -> str:
    """In one line."""
    text = one_line(error if isinstance(error, InputError) else f"{type(error).__name__}: {error}")[:500]
    return text + "".join(
        f" ({Path(one.filename).name}, line {one.lineno}, in {one.name})" for one in own_frames(error)[:1]
    )


def explained(error: BaseException) -> str:
    """The cause, with the traceback if a function of the user's raised it."""
    if not (frames := own_frames(error)):
        return cause_of(error)
    lines = [*traceback.format_list(frames), *traceback.format_exception_only(error)]
    return f"{cause_of(error)}\nTraceback (most recent call last):\n{''.join(lines).rstrip()}"


def source_digest(function: Callable[..., Any]) -> str | None:
    """Of its own lines, where they can be found."""
    try:
        return hashlib.sha256(inspect.getsource(function).encode()).hexdigest()[:16]
    except (OSError, TypeError):
        return None


def check_settings(table: Mapping[str, Any], parameters: list[Parameter], others: Iterable[str]) -> None:
    """`others` are the keys that a table may have beside a function's parameters."""
    named = [one for one in parameters if one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL)]
    if not any(one.kind == one.VAR_KEYWORD for one in parameters):
        refuse_unknown("key", table, [*(one.name for one in named), *others])
    for one in named:
        if one.default is one.empty and one.name not in table:
            raise InputError(f"{one.name} is missing")


class Finder:
    """Finds what `module:name` names, looking first in `folder`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._modules: dict[str, Any] = {}

    def function(self, given: Any) -> Callable[..., Any]:
        if callable(given):
            return given
        module, _, name = given.partition(":") if isinstance(given, str) else ("", "", "")
        if not all(part.isidentifier() for part in (*module.split("."), name)):
            raise InputError(f'a function is given as itself or as "module:name", not as {given!r}')
        if module not in self._modules:
            self._modules[module] = self._import(module)
        found = vars(self._modules[module])
        refuse_unknown(f"function in {module} named", [name], (k for k in found if callable(found[k])))
        return found[name]

    def _import(self, name: str) -> Any:
        """The folder's modules are left out of `sys.modules`, so they go to workers whole and not by name."""
        before = set(sys.modules)
        sys.path.insert(0, str(self.folder))
        importlib.invalidate_caches()
        try:
            return importlib.import_module(name)
        except Exception as error:
            if isinstance(error, ModuleNotFoundError) and f"{name}.".startswith(f"{error.name}."):
                raise InputError(f"there is no module {name} in {self.folder}, nor one installed") from None
            frames = traceback.extract_tb(error.__traceback__)[1:]
            own = [one for one in frames if "importlib" not in one.filename]
            lines = [*traceback.format_list(own), *traceback.format_exception_only(error)]
            raise InputError(f"the module {name} cannot be imported:\n{''.join(lines).rstrip()}") from None
        finally:
            sys.path.remove(str(self.folder))
            for new in sys.modules.keys() - before:
                file, top = getattr(sys.modules[new], "__file__", None), self.folder / new.partition(".")[0]
                if file and (Path(file) == top.with_suffix(".py") or Path(file).is_relative_to(top)):
                    del sys.modules[new]
