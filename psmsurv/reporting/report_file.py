"""Writing a report whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from psmsurv.errors import PsmsurvError


def check_destination(path: str | os.PathLike[str], data_file: str | None = None) -> Path:
    """The file to write, after refusing a path that would fail, or do harm, once the analysis is done."""
    if not isinstance(path, str | os.PathLike):
        raise PsmsurvError(f"path must be the report's path, such as 'report.html', not a {type(path).__name__}.")
    file, typed = Path(os.path.realpath(os.path.expanduser(path))), repr(os.fspath(path))
    data = None if data_file is None else os.path.expanduser(data_file)
    if data is not None and os.path.exists(data) and os.path.exists(file) and os.path.samefile(data, file):
        raise PsmsurvError(f"The report {typed} would overwrite the data. Give it another name, such as report.html.")
    if os.path.exists(file) and not os.path.isfile(file):
        raise PsmsurvError(f"The report's path {typed} is a folder or a device. Name a file, such as report.html.")
    if file.suffix.lower() not in (".html", ".htm"):
        raise PsmsurvError(
            f"The report is a web page, so its name must end in .html, and {typed} does not. "
            "For a PDF, print the page from a browser."
        )
    if not os.path.isdir(file.parent):
        raise PsmsurvError(f"There is no folder {str(file.parent)!r} for the report. Create it, or choose another.")
    if os.path.exists(file) and not os.access(file, os.W_OK):
        raise PsmsurvError(f"The report {typed} exists and is read-only. Choose another name.")
    with _draft_beside(file):
        return file


def write_whole(file: Path, text: str) -> None:
    """Replace the file in one step, so that a failure leaves whatever was there."""
    with _draft_beside(file) as draft:
        with draft.open("wb") as output:
            output.write(text.encode("utf-8", "replace"))
            output.flush()
            os.fsync(output.fileno())
        os.replace(draft, file)


@contextmanager
def _draft_beside(file: Path) -> Iterator[Path]:
    """A new, empty file in the same folder, which does not outlast the block."""
    draft = file.with_name(f".psmsurv-{secrets.token_hex(8)}.tmp")
    try:
        draft.touch(exist_ok=False)
        if file.exists():
            shutil.copymode(file, draft)  # a report that was kept private stays so
        yield draft
    except OSError as error:
        raise PsmsurvError(
            f"The report {str(file)!r} could not be written ({error.strerror}). Choose a folder that you may "
            "write in, and close the file in other programs."
        ) from error
    finally:
        with suppress(OSError):
            draft.unlink()
