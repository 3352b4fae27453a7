"""What a study concludes. These are plain dicts, as `StudyResult.conclusions` and `run --json` give them."""

from typing import Any, Literal, NotRequired, TypedDict

from solver.criterion import Score
from solver.parameters.ranges import Params, Value

Advice = Literal["winner", "defaults", "undecided"]


class MeanDifference(TypedDict):
    """One solver's mean RPD minus another's, with its 95% interval."""

    difference: float | None
    difference_low: float | None
    difference_high: float | None


class SolverPair(MeanDifference):
    """Two solvers of a benchmark. Wins, ties and losses are the first's, counted in instances, or their families."""

    first: str
    second: str
    wins: int
    ties: int
    losses: int
    lead: int  # 1 if the ranks favour the first, -1 if the second
    p: float
    instances_needed: int
    better: str | None  # the one that is significantly better


class BudgetVerdict(TypedDict):
    """A benchmark's result under one budget."""

    budget: str
    winner: str | None  # significantly better than every other solver that was run, and within its budget
    pairs: list[SolverPair]
    verdict: str
    overspent: list[str]


class ReportedSummary(TypedDict):
    """Published numbers among a benchmark's solvers."""

    solver: str
    instances: int
    runs: int | None  # None if they are means or bests
    mean_rpd: float | None
    tested: bool  # False for a best of many runs


class Winner(TypedDict):
    """The configuration that a calibration recommends."""

    trial: int
    solver: str
    params: Params


# The means of a calibration's winner. Each has one name, which is its key and the score, and one value on every screen.
WINNER_RPDS = {
    "training": "measured on all its runs on the training instances, which also chose it",
    "finals": "measured on its runs in the finals alone",
    "estimated": "by the search's model, from the runs of all trials",
    "test": "measured on the test instances, which had no part in the choice",
}


class HoldoutRow(TypedDict):
    """A configuration on the test instances. All rows but the first are set against the first, the winner's."""

    solver: str
    runs: int
    failed: int
    mean_rpd: float | None
    low: float | None
    high: float | None
    difference: float | None
    p: float | None
    difference_low: NotRequired[float | None]
    difference_high: NotRequired[float | None]
    better: NotRequired[str | None]
    wins: NotRequired[int]
    ties: NotRequired[int]
    losses: NotRequired[int]


class Factor(TypedDict):
    """A parameter of the orthogonal table, with the mean RPD at each of its levels."""

    name: str
    levels: list[Value]
    means: list[float]
    range: float
    best: Value


class ResponseTable(TypedDict):
    """The analysis of the orthogonal table: its factors by falling range, and their best levels."""

    factors: list[Factor]
    best: Params
    predicted: float
    confirmed: NotRequired[float | None]


class Finalist(TypedDict):
    """A trial's result in the finals of a search."""

    trial: int
    mean_rpd: float
    runs: int
    # Studies of earlier releases lack these:
    standard_error: NotRequired[float | None]  # None with one run
    estimate: NotRequired[float]  # the model's, before the finals
    role: NotRequired[str]  # why it was there


class AblationStep(TypedDict):
    """A step on the path from the start to the winner. The last three keys are there if the step was run."""

    changes: dict[str, list[Value | None]]  # from and to; None for a parameter that was inactive
    estimate: float
    trial: NotRequired[int]
    mean_rpd: NotRequired[float | None]
    failed: NotRequired[int]


class InstanceGroup(TypedDict):
    """Training instances on which a parameter clearly acts in one direction."""

    instances: list[str]
    best: str  # the level that suits them: a value, or a range such as "0.8 to 1"
    lead: float  # of that level over the other group's, in points of RPD on these instances


class OpposedEffect(TypedDict):
    """A parameter that matters in opposite directions on two groups of instances."""

    parameter: str
    groups: list[InstanceGroup]
    unclear: list[str]  # the instances in neither group
    gain: float  # in mean RPD, of a level for each group over one for all; cross-validated
    p: float  # corrected for all parameters and pairs of levels
    levels: list[str]
    effects: dict[str, list[float | None]]  # by instance: RPD at each level, less its average over the levels


class Conclusions(TypedDict, total=False):
    """A study's verdict, and what it rests on. Which keys it has depends on the kind of study.

    Attributes:
        verdict: The conclusion in words.
        notes: Sentences that qualify the verdict.
        small_print: Those of the notes that the terminal leaves to the report, if there are any.
        objective: What was minimised, if that is not the makespan.
        score: Only if the study is scored by the plain mean: the "name" and "unit" of what stands for RPD in all keys.
        comparisons: For a benchmark, the result under each budget.
        reported: For a benchmark, its published numbers, if it has any.
        best: For a study that looks for the best parameters, the winner; None if every configuration failed.
        left_on: For a variant, the winner's switches that are on and that the study did not vary.
        winner_rpd: The winner's mean RPD by name: "training", "test", and for a search "finals" and "estimated".
        command_line: For an irace scenario, the winner's switches. Only the result of `run_study` has it.
        test: The winner, the start and the baselines on the test instances.
        advice: Whether to use the "winner", or to keep the start ("defaults"); or "undecided".
        start: For a search, its starting values that are not the solver's own defaults, if it has any.
        table: The analysis of the orthogonal table, if one was run.
        finals: The finalists of a search, the best first.
        ablation: The path from the start to the winner.
        importances: Each parameter's share of the variance, if any stands out from noise.
        opposed_effects: The parameters that matter in opposite directions on different instances, if any do.

    Example:
        After the example of `run_study`:

        >>> import shoptune
        >>> conclusions = shoptune.run_study("tiny.toml", quiet=True).conclusions
        >>> conclusions["best"]["solver"], conclusions["advice"]
        ('ga', 'undecided')
    """

    verdict: str
    notes: list[str]
    small_print: list[str]
    command_line: str
    objective: str
    score: dict[str, Any]
    comparisons: list[BudgetVerdict]
    reported: list[ReportedSummary]
    best: Winner | None
    left_on: list[str]
    winner_rpd: dict[str, float]
    test: list[HoldoutRow]
    advice: Advice | None
    start: Params
    table: ResponseTable | None
    finals: list[Finalist]
    ablation: list[AblationStep]
    importances: dict[str, float]
    opposed_effects: list[OpposedEffect]


def with_small_print(conclusions: Conclusions, notes: list[str]) -> Conclusions:
    """`conclusions` with further `notes`, which neither warn nor advise."""
    extended = conclusions | {"notes": conclusions.get("notes", []) + notes}
    if notes:
        extended["small_print"] = conclusions.get("small_print", []) + notes
    return extended


def score_of(conclusions: Conclusions) -> Score:
    """What the means in these `conclusions` are of."""
    return Score(**conclusions.get("score", {}))


def winner_rpds(conclusions: Conclusions) -> list[tuple[str, float, str]]:
    """The name, the value and the meaning of each mean that the winner in these `conclusions` has."""
    means = conclusions.get("winner_rpd", {})
    name = score_of(conclusions).name
    return [(f"{key} {name}", means[key], meaning) for key, meaning in WINNER_RPDS.items() if key in means]


def start_name(conclusions: Conclusions) -> str:
    """What people read for the first configuration of the search that has these `conclusions`."""
    return "start" if conclusions.get("start") else "defaults"
