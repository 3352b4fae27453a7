"""A solver's word that a configuration must not win. Such a run has no value, but nothing went wrong with it."""

from instances.errors import ShoptuneError

REJECTED = "rejected: "  # how the stored error of such a run begins


class RejectedError(ShoptuneError):
    """The run took so many `seconds` to find that out."""

    def __init__(self, cause: str, seconds: float) -> None:
        super().__init__(REJECTED + cause)
        self.seconds = seconds
