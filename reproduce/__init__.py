"""The paper's tables and figures, regenerated: `python -m reproduce --help`."""
