"""How the reader's messages name an option."""


def option(name: str, value: object) -> str:
    """Spell an option for Python and for the command line, since one message serves both."""
    typed = value if str(value).isalnum() else f'"{value}"'
    return f"{name}={value!r} (--{name.replace('_', '-')} {typed})"
