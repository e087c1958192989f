"""Expected errors. The command line prints them without a traceback."""


class MonitorError(Exception):
    """A failure that the message fully explains."""

    exit_code = 1


class UsageError(MonitorError):
    """Bad usage, configuration or input. The message names the place and the cause."""

    exit_code = 2
