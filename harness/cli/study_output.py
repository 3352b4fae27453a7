"""What `shoptune run` and `shoptune status` print."""

import shlex
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from harness.cli.output import print_json, print_table, records, say
from harness.defaults import WORKSPACE

if TYPE_CHECKING:
    from harness.api.study import StudyResult
    from harness.driver.planning import Plan
    from solver.criterion import Score
    from tracking.records.conclusions import AblationStep, Conclusions, ResponseTable

_MOST_TRIALS = 20
if TYPE_CHECKING:
    import pandas as pd

    from tracking.records.overview import Overview


def print_plan(plan: "Plan", as_json: bool) -> None:
    from harness.driver.progress import duration

    if as_json:
        print_json(plan)
        return
    instances = "1 instance" if plan["instances"] == 1 else f"{plan['instances']} instances"
    print(f"{plan['study']}: {_runs(plan)} on {instances}, {plan['finished']} already finished.")
    for stage in plan.get("stages", []):
        print(f"  {stage['study']}: {_runs(stage)}, {stage['finished']} finished")
    if plan["seconds"] is None:
        print("The time is unknown: it depends on your own solver.")
    elif plan["seconds"]:
        cpu_time = duration(plan["cpu_seconds"] or 0)
        print(f"About {duration(plan['seconds'])} on {_cores(plan['cpus'])} ({cpu_time} of CPU time).")
    print(f"It can use up to about {_cores(plan['usable_cores'])}.")
    for note in plan["notes"]:
        print(note)
    for warning in plan["warnings"]:
        say(f"Warning: {warning}")


def _cores(count: int) -> str:
    return "1 core" if count == 1 else f"{count} cores"


def _runs(plan: "Plan") -> str:
    return f"{plan['runs']} runs" if plan["runs_known"] else "an unknown number of runs"


def print_result(result: "StudyResult", as_json: bool) -> None:
    if as_json:
        stages = {name: _as_json(stage) for name, stage in result.stages.items()}
        print_json(_as_json(result) | ({"stages": stages} if stages else {}))
    elif not result.stages:
        _print_study(result)
    for number, stage in enumerate([] if as_json else result.stages.values()):
        print(("\n" if number else "") + f"== {stage.title} ({stage.name}) ==")
        _print_study(stage)


def _as_json(result: "StudyResult") -> dict[str, Any]:
    counts = {"runs": result.count, "solved": result.solved, "failed": result.failed, "unsent": result.unsent}
    facts = {"summary": records(result.summary), "warnings": result.warnings}
    return {"study": result.name, **counts, **facts, **result.conclusions}


def _print_study(result: "StudyResult") -> None:
    """The answer first, and then its main evidence. The small print is in the report."""
    from tracking.records.conclusions import score_of, start_name

    conclusions = result.conclusions
    score = score_of(conclusions)
    notes = [note for note in conclusions.get("notes", []) if note not in conclusions.get("small_print", [])]
    for line in filter(None, [conclusions.get("verdict"), *result.warnings, *notes]):
        print(line)
    print()
    _print_winner(conclusions)
    if table := conclusions.get("table"):
        _print_levels(table, score)
    path = conclusions.get("ablation")
    if path and "mean_rpd" in path[0]:  # it was run, which the study must ask for
        _print_ablation(path, start_name(conclusions), score)
    _print_summary(result, score)
    sys.stdout.flush()


def _print_winner(conclusions: "Conclusions") -> None:
    if not (best := conclusions.get("best")):
        return
    shares = conclusions.get("importances") or {}
    left_on = conclusions.get("left_on", [])
    print(f"Best parameters (trial {best['trial']}):")
    for name, value in best["params"].items():
        if name not in left_on:
            importance = f" importance {shares[name]:.0%}" if name in shares else ""
            print(f"  {name:18} {value!s:8}{importance}".rstrip())
    print()


def _print_levels(table: "ResponseTable", score: "Score") -> None:
    print(f"Mean {score.name} at each level, the factors by falling range:")
    for factor in table["factors"]:
        levels = zip(factor["levels"], factor["means"], strict=True)
        means = "  ".join(f"{level}: {mean:{score.digits}}" for level, mean in levels)
        print(f"  {factor['name']:18} range {factor['range']:5.2f}   {means}")
    if table.get("confirmed") is not None:
        print(f"The best levels predict {table['predicted']:.2f}; their confirming run gave {table['confirmed']:.2f}.")
    print()


def _print_summary(result: "StudyResult", score: "Score") -> None:
    from studies.analysis.summary import holdout_summary
    from studies.kinds.registry import KINDS

    kind = KINDS[result.kind]
    summary = result.summary
    if "trial" in summary:
        if len(summary) > _MOST_TRIALS:
            print(f"The best {_MOST_TRIALS} of {len(summary):,} combinations:")
        print_table(named_by_score(summary.head(_MOST_TRIALS), score))
        print()
        summary = holdout_summary(result.conclusions)
    if len(summary):
        if kind.summary_heading:
            print(kind.summary_heading)
        print_table(named_by_score(summary, score))
        print()


def named_by_score(summary: "pd.DataFrame", score: "Score") -> "pd.DataFrame":
    """A `summary` to print. Its columns are named for RPD, whatever the `score`."""
    if not score.is_plain:
        return summary
    summary = summary.drop(columns="mean_value", errors="ignore")
    return summary.rename(columns={"mean_rpd": f"mean {score.label}", "sd_rpd": "sd"})


def _print_ablation(path: list["AblationStep"], start: str, score: "Score") -> None:
    from solver.parameters.ranges import describe_changes

    print(f"Mean {score.name} from the {start} to the winner (measured):")
    width = 11 if score.is_plain else 7
    for step in path:
        value = step["mean_rpd"]
        mean = "failed" if value is None else score.text(value).removesuffix("%")
        print(f"  {mean:>{width}}  {describe_changes(step['changes']) or start}")
    print()


def say_next_steps(result: "StudyResult", workspace: Path, tracking_uri: str | None) -> None:
    from harness.driver.outputs import BEST_PARAMS
    from solver.problems.shop import SHOP
    from solver.schedules.objectives import MAKESPAN
    from studies.analysis.verdicts import UNDECIDED, WINNER
    from tracking.mirror.target import Target

    where = shlex.join([result.name, *([] if workspace == Path(WORKSPACE) else ["--workspace", str(workspace)])])
    studies = list(result.stages.values()) or [result]
    for study in studies:
        say(f"{study.name}: {study.count} runs, {study.solved} of them solved now, {study.failed} failed.")
    if any(study.failed for study in studies):
        say("The export's columns ending and error have the causes. Running the study again retries the failed runs.")
    verb = {WINNER: "Use", UNDECIDED: "Try"}.get(result.conclusions.get("advice") or "")
    if result.best_params and verb:
        best = workspace / "reports" / result.name / BEST_PARAMS
        if result.objective.weights[0][0] not in SHOP.value_names:  # `shoptune solve` takes only shops
            say(f"{verb} the winner:      its parameters are in {best}")
        else:
            aim = "" if result.objective == MAKESPAN else f" --objective {result.objective.as_argument()}"
            say(f"{verb} the winner:      shoptune solve INSTANCE --params {shlex.quote(str(best))}{aim}")
    if not result.report:
        say(f"Make the report:     shoptune report {where}")
    say(f"Export the runs:     shoptune export {where} --out runs.csv")
    server = Target.choose(tracking_uri).public
    say(f"Open the dashboard:  {server if server.startswith('http') else f'shoptune ui {where}'}")
    if result.report:
        say(f"Read the report:     {workspace / 'reports' / result.name / 'report.html'}")


def print_status_json(table: "pd.DataFrame") -> None:
    """Each row of `table` has its standings, or else its incumbent."""
    rows = records(table.drop(columns=["standings", "incumbent"]))
    for row, standings, incumbent in zip(rows, table["standings"], table["incumbent"], strict=True):
        row |= {"incumbent": incumbent} if standings is None else {"standings": standings}
    print_json(rows)


def print_overviews(overviews: Mapping[str, "Overview"]) -> None:
    """A paragraph for each study, by its name."""
    from harness.driver.progress import outlook, overview_lines, printable

    for name, overview in overviews.items():
        lines = overview_lines(overview, brief=False)
        if time_left := outlook(overview):
            lines.insert(0, f"{time_left.capitalize()}.")
        if len(overviews) > 1:
            lines.insert(0, f"{name}:")
        print(printable("\n".join(["", *lines])))
