"""The errors that users meet."""


class BadInputError(ValueError):
    """The input cannot be used, and nothing was changed.

    Args:
        *problems: One message for each thing that is wrong. They are kept in `problems`.
    """

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class RunError(RuntimeError):
    """A run was cut short. Finished chunks are kept, and the same call goes on from them."""


class PricingError(RuntimeError):
    """A solve raised, or gave no finite value."""


class RequirementError(Exception):
    """The run has finished and is kept, but the day that was required is not in good order.

    Args:
        *causes: One message for each thing that is wrong with that day. They are kept in `causes`.
    """

    def __init__(self, *causes: str) -> None:
        super().__init__(*causes)
        self.causes = causes

    def __str__(self) -> str:
        return "\n".join(self.causes)
