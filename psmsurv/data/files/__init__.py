"""Files as people save them to clean frames. `reading.read` is the way in."""

from psmsurv.data.files.names import find_column
from psmsurv.data.files.reading import read

__all__ = ["find_column", "read"]
