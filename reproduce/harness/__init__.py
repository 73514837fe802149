"""Run, resume, store and render the rows of any experiment."""
