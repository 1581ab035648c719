"""Telling a file's format from its first bytes, since exports often carry the wrong extension."""

import zipfile
from pathlib import Path

from psmsurv.data.files.libraries import refusing_damage
from psmsurv.errors import PsmsurvError

MAX_BYTES = 2_000_000_000

_SIGNATURES = {
    b"PK\x03\x04": "Excel",
    b"\xd0\xcf\x11\xe0": "Excel 97-2003",
    b"PAR1\x15": "Parquet",
    b"<stata_dta>": "Stata",
    b"HEADER RECORD*******LIB": "SAS transport",
    b"\0" * 12 + b"\xc2\xea\x81\x60": "SAS",
    b"$FL2": "SPSS",
    b"$FL3": "SPSS",
}
# For files with no signature, such as Stata's before version 13, and for damaged ones.
_EXTENSIONS = {
    ".dta": "Stata",
    ".parquet": "Parquet",
    ".sas7bdat": "SAS",
    ".xpt": "SAS transport",
    ".sav": "SPSS",
    ".zsav": "SPSS",
}
_NOT_TABLES = {
    (b"\x1f\x8b", b"\xfd7zXZ", b"7z\xbc\xaf", b"BZh9"): "compressed, or an R data file",
    (b"%pdf",): "a PDF document",
    (b"<!doctype", b"<html", b"<table", b"<?xml"): "a web page or XML",
    (b'{"', b"[{", b"{\n", b"[\n", b"{\r", b"[\r"): "JSON",
}


def find_format(path: Path) -> str:
    """Name the format of a file, after refusing one that is absent, empty or too large."""
    if path.is_dir():
        raise PsmsurvError(f"{str(path)!r} is a folder. Give the path of a data file in it.")
    if not path.is_file():
        raise PsmsurvError(f"There is no file {str(path)!r}. Check its spelling and its folder.")
    _check_size(path, path.stat().st_size, "is")
    with path.open("rb") as file:
        start = file.read(64)
    if not start:
        raise PsmsurvError(f"{path.name!r} is empty. Export the data again.")
    opening = start.removeprefix(b"\xef\xbb\xbf").lstrip().lower()
    for signatures, kind in _NOT_TABLES.items():
        if any(opening.startswith(signature.lower()) for signature in signatures):
            raise _not_a_table(path, kind)
    signed = next((kind for signature, kind in _SIGNATURES.items() if start.startswith(signature)), None)
    if signed == "Excel" and zipfile.is_zipfile(path):
        _check_archive(path)
    return signed or _EXTENSIONS.get(path.suffix.lower(), "text")


def _check_archive(path: Path) -> None:
    with refusing_damage(path, "an Excel workbook"), zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise _not_a_table(path, "a ZIP archive, or a document that is not an .xlsx workbook")
        _check_size(path, sum(part.file_size for part in archive.infolist()), "unpacks to")


def _check_size(path: Path, size: int, verb: str) -> None:
    if size > MAX_BYTES:
        raise PsmsurvError(
            f"{path.name!r} {verb} {size / 1e9:,.2f} GB, and the limit is {MAX_BYTES / 1e9:g} GB. Export "
            "only the columns that the analysis needs, or save the data as Parquet."
        )


def _not_a_table(path: Path, kind: str) -> PsmsurvError:
    return PsmsurvError(f"{path.name!r} is {kind}. Unpack or open it, and save the table as CSV or .xlsx.")
