"""The Kaplan-Meier model."""


class KaplanMeier:
    @classmethod
    def from_formula(cls) -> None:
        raise NotImplementedError
