"""What every result needs: warnings, a progress bar and a format version for its pickle."""
