"""Cache keys: a hash of everything that a result depends on."""

import hashlib
import numbers
import sys
from collections.abc import Mapping
from functools import cache, cached_property
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from oedkit._support.options import is_declarative, labels_of, options_of
from oedkit._support.provenance import OpaqueError, code_hash, files_in, pieces
from oedkit.core.problem import DesignProblem
from oedkit.core.space import ParameterSpace
from oedkit.inputs.includes import referred_files

# Raised when entries under the earlier keys cannot be trusted, so that none of them is found again.
_SCHEME = 2


def fingerprint(*values: object) -> str:
    """A hash of values, of the contents of the files that they name, and of the code of their classes."""
    digest = hashlib.sha256(repr((_SCHEME, versions(), code_hash("oedkit"))).encode())
    _feed(digest, values)
    return digest.hexdigest()[:32]


@cache
def versions() -> dict[str, str]:
    """The versions of what results depend on."""
    found = {name: metadata.version(name) for name in ("oedkit", "numpy", "scipy", "ngsolve")}
    return {**found, "python": sys.version.split()[0]}


def given_state(item: object) -> dict[str, Any]:
    """An object's attributes, without those that it works out when asked."""
    derived = {name for name in vars(item) if isinstance(getattr(type(item), name, None), cached_property)}
    return {name: value for name, value in vars(item).items() if name not in derived}


def _feed(digest: Any, value: Any) -> None:
    for piece in pieces(value):
        if isinstance(piece, bytes | memoryview):
            digest.update(piece)
        elif isinstance(piece, Path):
            for file in (*files_in(piece), *referred_files(piece)):
                digest.update(_file_hash(file) + file.name.encode(errors="replace"))
        elif isinstance(piece, type):
            _feed(digest, _described(piece))
        elif isinstance(piece, ParameterSpace):
            _feed(digest, (type(piece), given_state(piece), piece.mass))
        elif isinstance(piece, DesignProblem):
            _feed(digest, (type(piece), given_state(piece)))
        elif is_declarative(piece):
            labels = labels_of(type(piece))
            _feed(digest, (type(piece), {k: v for k, v in options_of(piece).items() if k not in labels}))
        else:
            raise OpaqueError(type(piece).__name__)


def _file_hash(file: Path) -> bytes:
    try:
        with file.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").digest()
    except OSError:  # Whatever reads the file says what is wrong with it.
        raise OpaqueError(str(file)) from None


def _described(cls: type) -> list[Any]:
    """A class by its name, its code, and the constants that a script may have set on it or its module."""
    found: object = sys.modules.get(cls.__module__)
    for name in cls.__qualname__.split("."):
        found = getattr(found, name, None)
    if found is not cls:  # A function made it, and it can depend on anything in there.
        raise OpaqueError(cls.__qualname__)
    bases = [base for base in cls.__mro__ if base.__module__ not in ("abc", "builtins", "typing")]
    packages = sorted({base.__module__.partition(".")[0] for base in bases} - {"oedkit"})
    plugins = [base for base in bases if base.__module__.partition(".")[0] != "oedkit"]
    constants = [
        (name, _canonical(value))
        for owner in (*plugins, *(sys.modules.get(base.__module__, base) for base in plugins))
        for name, value in vars(owner).items()
        if _is_plain(value) and not name.startswith("__")
    ]
    return [cls.__module__, cls.__qualname__, [code_hash(name) for name in packages], constants]


def _is_plain(value: object) -> bool:
    """Whether it is numbers or text, or a container of nothing else."""
    if isinstance(value, Mapping):
        return all(map(_is_plain, value.items()))
    if isinstance(value, list | tuple | set | frozenset):
        return all(map(_is_plain, value))
    if isinstance(value, np.ndarray):
        return value.dtype != object
    return value is None or isinstance(value, numbers.Number | str | bytes | range)


def _canonical(value: Any) -> Any:
    """Plain data as `pieces` takes it. Text is quoted, so that it is not looked for as a file."""
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, Mapping | list | tuple):
        return [*map(_canonical, value.items() if isinstance(value, Mapping) else value)]
    return value if isinstance(value, np.ndarray) else repr(value)
