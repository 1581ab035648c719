"""The bytes of a text file to text."""

import codecs
import re

from psmsurv.data.files.wording import option
from psmsurv.errors import Caution, PsmsurvError, counted

# UTF-32 comes first because its mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
    codecs.BOM_UTF8: "UTF-8",
}
_SNIFFED_BYTES = 4096
_CONTROL_CHARACTER = re.compile(r"[\x01-\x08\x0e-\x19]")
# Western words have an accent here and there; other scripts give long runs of high bytes.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]")


def decode(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    """Decode a file, and end all its lines in the same way."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if raw.startswith(mark)), None)
    if marked and encoding:
        notes.append(f"The file marks itself as {marked}, which was used whatever the encoding option says.")
    known = marked or encoding or _unmarked_utf16(raw)
    try:
        text = raw.decode(known or "UTF-8")
    except UnicodeDecodeError as error:
        if known or not _looks_western(raw):
            raise _undecodable(raw, error, known or "UTF-8") from error
        text = raw.decode("cp1252")
        notes.append(
            Caution(
                "The file is not UTF-8, and was read as Western European Windows text (cp1252). If accented "
                f"letters look wrong, name the code page, such as {option('encoding', 'cp1250')}."
            )
        )
    else:
        if known and known != "UTF-8":
            notes.append(f"The text was decoded as {known}.")
    if len(_CONTROL_CHARACTER.findall(text[:_SNIFFED_BYTES])) > 20:
        raise _not_text()
    if padding := text.count("\0"):
        notes.append(f"Removed {counted(padding, 'NUL character')}.")
    # Old Windows programs end a file with Ctrl-Z.
    return text.replace("\0", "").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def _unmarked_utf16(raw: bytes) -> str | None:
    """In UTF-16, every other byte of a digit or a Latin letter is zero."""
    even, odd = raw[0:_SNIFFED_BYTES:2].count(0), raw[1:_SNIFFED_BYTES:2].count(0)
    if abs(even - odd) <= len(raw[:_SNIFFED_BYTES]) / 4:
        return None
    return "UTF-16-LE" if odd > even else "UTF-16-BE"


def _looks_western(raw: bytes) -> bool:
    # A file that is partly UTF-8 would spell one label in two ways.
    partly_utf8 = not raw.decode("UTF-8", "ignore").isascii()
    return not partly_utf8 and not _NOT_WESTERN.search(raw)


def _not_text() -> PsmsurvError:
    return PsmsurvError(
        "The file is not text, and is in no format that is known here. Save it as CSV, Excel (.xlsx), "
        "Parquet, Stata (.dta), SAS (.sas7bdat, .xpt) or SPSS (.sav)."
    )


def _undecodable(raw: bytes, error: UnicodeDecodeError, encoding: str) -> PsmsurvError:
    if len(_CONTROL_CHARACTER.findall(raw[:_SNIFFED_BYTES].decode(encoding, "ignore"))) > 20:
        return _not_text()
    line = raw[: error.start].decode(encoding, "ignore").count("\n") + 1
    return PsmsurvError(
        f"Line {line} has the byte 0x{raw[error.start]:02X}, which is not {encoding} text. The file is in "
        f"another encoding, or mixes two. Name it, such as {option('encoding', 'cp1252')} for Western "
        "Europe, cp1250 for Central Europe, cp1251 for Cyrillic, gbk for Chinese, cp932 for Japanese or "
        "cp949 for Korean; or save the file again as CSV UTF-8."
    )
