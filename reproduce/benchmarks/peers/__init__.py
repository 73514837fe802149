"""Time and accuracy beside each installed rival."""
