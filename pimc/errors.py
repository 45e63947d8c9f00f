"""What the walks raise when they are given something that they cannot solve."""


class InputError(ValueError):
    """Bad input. The message names the cause and the mend."""
