"""What a sweep stores of its grid, besides the values in `levels`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SweepDesign:
    """A sweep's `settings`."""

    combinations: int  # that are run
    merged: int  # with another one, from which they differ only in inactive parameters
    forbidden: int
    rules: list[str]  # that forbid combinations
    unused: list[str]  # the swept parameters that are active in no combination
    switches: dict[str, list[str]]  # for each swept parameter, the swept ones that decide whether it is active

    def omissions(self) -> list[str]:
        """Sentences on what is not run; none if every combination is."""
        reasons = []
        if self.merged:
            reasons.append(f"{self.merged:,} that differ from another only in an inactive parameter")
        if self.forbidden:
            reasons.append(f"{self.forbidden:,} forbidden")
        said = []
        if reasons:
            total = self.combinations + self.merged + self.forbidden
            said.append(
                f"The sweep runs {self.combinations:,} of {total:,} combinations. Left out: {', and '.join(reasons)}."
            )
        for name in self.unused:
            said.append(f"{name} is inactive in every combination, so none of its values is tried.")
        return said
