"""The exceptions that calibwatch raises on purpose."""


class CalibwatchError(Exception):
    """The root of every error whose message is written for the user."""


class InputError(CalibwatchError, ValueError):
    """An argument, a file or a setting is wrong; the message names the cause and the cure."""


class NotDefinedError(InputError):
    """A method does not exist for this family or this kind of sample."""
