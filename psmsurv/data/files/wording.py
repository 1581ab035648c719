"""Phrases that the reader's messages share."""


def option(name: str, value: object) -> str:
    """Spell an option for Python and for the command line, since one message serves both."""
    typed = value if str(value).isalnum() else f'"{value}"'
    return f"{name}={value!r} (--{name.replace('_', '-')} {typed})"


def counted(count: int, noun: str) -> str:
    """Give a count with its noun: '1 row', '2,000 rows'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
