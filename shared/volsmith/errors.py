"""The errors that Volsmith raises. Each message says what is wrong, where, and what to do."""

# What a shell reports for a command that Ctrl-C ended: 128 + SIGINT.
INTERRUPTED_STATUS = 130


class VolsmithError(Exception):
    """The base of every error that Volsmith raises on purpose."""


class InputError(VolsmithError, ValueError):
    """An argument is out of range. `field` names it, where one argument is to blame."""

    def __init__(self, message: str, field: str = "") -> None:
        super().__init__(message)
        self.field = field


class LimitError(InputError):
    """The input is past a stated limit on size."""


class ReadError(VolsmithError):
    """A file can't be read, or is ambiguous."""


class NotFoundError(VolsmithError):
    """No such underlying, snapshot or version exists."""


class CalibrationError(VolsmithError):
    """The quotes are too few or too poor to give any forward or smile."""


class ServiceError(VolsmithError):
    """A service could not be reached, or refused the call. `code` names the gRPC status."""

    def __init__(self, message: str, code: str = "") -> None:
        super().__init__(message)
        self.code = code
