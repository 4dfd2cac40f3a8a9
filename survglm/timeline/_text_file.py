"""A name that results saved by 0.1.0 hold."""


class TextFile:
    """Takes the saved state, which is not used: the files are examined afresh."""
