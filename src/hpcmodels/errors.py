"""Errors that are shown to the user as one message, without a traceback."""


class HpcmodelsError(Exception):
    """A run could not be finished: a full disk, say, or a failed accuracy check."""

    exit_status = 1


class InputError(HpcmodelsError):
    """The job, a file that it names, the run folder or the launcher is at fault."""

    exit_status = 2
