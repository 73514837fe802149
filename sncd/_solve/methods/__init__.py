"""The exact methods. Each says whether it applies, predicts its work, and counts it."""
