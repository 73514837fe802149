"""The one error that the command line shows as a line, with no traceback."""


class InputError(Exception):
    """A problem that the user can mend. The message names the cause."""


class NothingMeasuredError(InputError):
    """Every unit of an experiment lacked its data."""
