"""The error that a failing board or radio raises."""


class DeviceError(RuntimeError):
    """A board, radio or worker failed. The message names it and says what to try."""
