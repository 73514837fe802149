"""The one choice of exact method: by predicted work, with a handover if that proves wrong."""
