"""Parametric models."""


class Parametric:
    @classmethod
    def from_formula(cls) -> None:
        raise NotImplementedError
