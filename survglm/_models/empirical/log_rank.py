"""The log-rank test."""


def logrank() -> None:
    raise NotImplementedError
