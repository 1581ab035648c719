"""What the tests compare the library with: values from R, and slow, literal versions of its methods."""

import json
from pathlib import Path

EXPECTED = json.loads(Path(__file__).with_name("expected.json").read_text())
ROTTERDAM_MODEL = "hormon ~ age + meno + size + grade + nodes + pgr + er + chemo"
SIMULATED_MODEL = "treated ~ x1 + x2 + x3 + x4 + x5 + x6"
