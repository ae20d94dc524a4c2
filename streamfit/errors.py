"""The errors whose message is meant for the user."""


class InputError(ValueError):
    """A mistake in what the user gave us. A command prints it as one line and exits with 2."""


class FitError(InputError):
    """The data does not support the model that was asked for."""
