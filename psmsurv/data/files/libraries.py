"""Calling the optional libraries that read binary formats."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from psmsurv.errors import PsmsurvError


def require(package: str, kind: str) -> ModuleType:
    """Import a reader, or say how to install it."""
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise PsmsurvError(
            f"Reading {kind} files needs the {package} package. Install it with: pip install {package}"
        ) from error


@contextmanager
def refusing_damage(path: Path, kind: str, remedy: str = "") -> Iterator[None]:
    """Turn a library's failure into a refusal. The libraries share no error class narrower than Exception."""
    try:
        yield
    except (PsmsurvError, MemoryError):
        raise
    except Exception as error:
        raise PsmsurvError(
            f"{path.name!r} could not be read as {kind} ({error}). It may be damaged, cut short or protected "
            f"by a password. Export it again, or save it as CSV.{remedy}"
        ) from error
