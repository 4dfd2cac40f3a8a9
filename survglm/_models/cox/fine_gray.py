"""Fine and Gray's model."""


class FineGray:
    @classmethod
    def from_formula(cls) -> None:
        raise NotImplementedError
