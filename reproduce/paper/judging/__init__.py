"""The rules for the paper's claims, and the verdicts that they earn."""
