"""The paper's tables and figures, regenerated: `python -m reproduce --help`."""

import sys

from reproduce._old_names import OldNames

sys.meta_path.insert(0, OldNames())  # first, or a moved package's files would load a second time
