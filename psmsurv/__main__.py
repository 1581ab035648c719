"""``python -m psmsurv``, which is the same as the ``psmsurv`` command."""

import sys

from psmsurv.cli import main

if __name__ == "__main__":
    sys.exit(main())
