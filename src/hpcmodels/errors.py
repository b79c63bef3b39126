"""Errors that are shown to the user as one message, without a traceback, and notes."""

import logging


class HpcmodelsError(Exception):
    """A run could not be finished: a full disk, say, or a failed accuracy check."""

    exit_status = 1


class InputError(HpcmodelsError):
    """The job, a file that it names, the run folder or the launcher is at fault."""

    exit_status = 2


def note(message: str) -> None:
    """Tell the user of something that was left out or assumed. By default it goes to stderr."""
    logging.getLogger("hpcmodels").warning("Note: %s", message)
