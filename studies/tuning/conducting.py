"""Conducting a tuning study: search, finals, a test on instances that neither saw, and the ablation."""

from collections.abc import Mapping

from threadpoolctl import threadpool_limits

from solver.criterion import Score
from solver.interface import Solver
from solver.parameters.ranges import Choice, Parameter, Params, describe_changes
from studies.protocol import Runner
from studies.requests import Requests
from studies.study import Study, Tuning
from studies.tuning.ablation import Ablation
from studies.tuning.budget import finals_runs, on_sample
from studies.tuning.deadline import RunTime
from studies.tuning.finals import Finals
from studies.tuning.holdout import Candidate, try_on_unseen
from studies.tuning.learning import lesson_notes
from studies.tuning.lessons import idle_source_notes
from studies.tuning.model.incumbent import importances
from studies.tuning.samplers import quiet_optuna
from studies.tuning.search import Search
from studies.tuning.space import Space
from tracking.records.conclusions import AblationStep, Conclusions, with_small_print

_EDGE = 0.05
_NO_EFFECT = 0.001  # a parameter with less importance ends at an edge by chance
_NOTABLE_COST = 0.05  # of the whole gain


def run_tuning(study: Study, runner: Runner, method: str) -> Conclusions:
    """Conducts `study` with `runner`. `method` is the subject of its verdict."""
    tuning = study.tuning
    assert tuning
    # More threads would sum in another order, and results would depend on the cores.
    with threadpool_limits(1), quiet_optuna():
        search = _search(Requests(study, runner, study.budgets[0]), tuning)
        budget = tuning.most_runs - finals_runs(search.study)
        for leg in tuning.legs:
            search.run(min(leg.until, budget), leg)
            if leg.has_finals and leg.max_runs < budget and not search.is_exhausted:
                Finals(search, leg.max_runs - search.spent).run()
        search.run(budget)
        finals = Finals(search, search.runs_for_finals())
        finals.run()
        conclusions = _conclude(search, finals, tuning, method)
    conclusions["notes"] += lesson_notes(study.lessons, [lesson for lesson, _ in search.hints], search.advisor.model)
    conclusions["notes"] += idle_source_notes(study)
    if tuning.legs:
        spent = ", ".join(dict.fromkeys(f"{min(leg.until, budget):,}" for leg in tuning.legs))
        note = f"The search changed its width after about {spent} runs, so its file alone does not repeat it."
        conclusions = with_small_print(conclusions, [note])
    if len(search.order) < len(study.instances):
        conclusions["notes"].append(
            f"The budget was too small for all {len(study.instances)} training instances, "
            f"so the search used a sample of {len(search.order)}."
        )
    return conclusions


def _search(requests: Requests, tuning: Tuning) -> Search:
    """On as many of the training instances as its budget allows, if it may take a sample."""
    study = requests.study
    run_time = RunTime(tuning.max_time) if tuning.max_time else None
    runs = tuning.at_start.max_runs
    if run_time and tuning.sample_instances:
        contender = study.contenders[0]
        defaults = contender.variant(Space(contender, tuning.space).defaults or {})
        runs = min(tuning.most_runs, run_time.estimate_runs(requests, defaults) or runs)
    requests.study = on_sample(study, runs)
    return Search(requests, tuning, run_time)


def _conclude(search: Search, finals: Finals, tuning: Tuning, method: str) -> Conclusions:
    score = search.study.criterion.score
    ranking = finals.ranking()
    small_print = finals.reason(ranking[0]) if ranking else []
    ablation = Ablation(search, ranking[0].params) if ranking else None
    if ablation and tuning.ablation:
        ablation.measure()
        if better := ablation.better_step():
            step, lead = better
            ranking = list(dict.fromkeys([step, *ranking]))
            small_print.append(
                f"But trial {step.number}, a step of its ablation, did better by {lead.text(score)}, "
                "and takes its place."
            )

    candidates = [Candidate(trial.number, trial.params, trial.mean_rpd) for trial in ranking if trial.is_sound]
    table_best = Candidate(best.number, best.params, best.mean_rpd) if (best := search.table_best) else None
    summary = try_on_unseen(
        search.requests,
        candidates,
        "tuned",
        method,
        table_best,
        search.space.stand_in,
        find_flukes=search.flukes.in_test,
    )
    summary |= {"finals": finals.table(), "table": search.table, "ablation": []}
    summary["importances"] = importances(search.advisor.model, search.space)
    start = search.study.contenders[0].variant(search.space.defaults or {})
    if moved := start.off_defaults(tuning.space):
        summary["start"] = moved
    if chosen := summary["best"]:
        winner = search.history.trials[chosen["trial"]]
        if ablation is None or not ablation.passes(winner.params):
            ablation = Ablation(search, winner.params)
        if summary["importances"] or tuning.ablation:
            summary["ablation"] = ablation.steps(winner.params)
        summary["notes"] += _notes(search, winner.instances)
        if not summary["importances"]:
            small_print.append("No parameter's effect stands out from noise, so no importances are given.")
        summary = with_small_print(summary, small_print + _costly_steps(summary["ablation"], score))
        shares = summary["importances"]
        telling = {name: value for name, value in winner.params.items() if shares.get(name, 1) >= _NO_EFFECT}
        summary["notes"] += _edges(search.space.contender.solver, tuning.space, telling, search.study.name)
        for finalist in summary["finals"]:
            if finalist["trial"] == winner.number:
                summary["winner_rpd"]["finals"] = finalist["mean_rpd"]
        summary["winner_rpd"]["estimated"] = search.show_winner(winner)
    return summary


def _costly_steps(path: list[AblationStep], score: Score) -> list[str]:
    """A note, if the winner's own ablation seems to say that it would be better without its last changes."""
    means = [step.get("mean_rpd", step["estimate"]) for step in path]
    known = [mean for mean in means if mean is not None]
    if not known or means[-1] is None or means[-1] - min(known) <= _NOTABLE_COST * (max(known) - min(known)):
        return []
    last = ", ".join(describe_changes(step["changes"]) for step in path[means.index(min(known)) + 1 :])
    why = "That is within the noise of its runs."
    if "mean_rpd" not in path[-1]:
        why = "That is only the model's estimate; with `ablation = true` the steps are run, and a better one wins."
    return [f"In the ablation, the winner's last changes ({last}) cost {score.gap_text(means[-1] - min(known))}. {why}"]


def _notes(search: Search, met: set[int]) -> list[str]:
    """What went wrong in the `search`, or cut it short. Its winner has `met` these instances."""
    notes = search.flukes.notes()
    if unmet := [search.study.instances[at].name for at in search.history.fragile if at not in met]:
        notes.append(
            f"The winner is unsafe: it has not run on {', '.join(unmet)}, where other configurations failed, "
            "and the budget did not allow finding one that runs on every training instance."
        )
    elif len(met) < len(search.order):
        limit = "the budget" if search.deadline or search.run_time else "max_runs"
        notes.append(
            f"The winner has run on only {len(met)} of the {len(search.order)} training instances: "
            f"{limit} did not allow more, so it may fail on the others."
        )
    defaults = search.history.find(search.space.defaults or {})
    if defaults and defaults.always_failed:
        notes.append("The defaults were rejected, or failed, in each of their runs in the search.")
    if search.is_exhausted:
        notes.append(
            f"The search ended after {search.spent} runs: the sampler found no new configuration, "
            "and the best ones had run enough."
        )
    if search.deadline:
        notes.append(search.deadline.note())
    if search.run_time:
        notes.append(search.run_time.note())
    return notes


def _edges(solver: Solver, space: Mapping[str, Parameter], best: Params, study_name: str) -> list[str]:
    """One note on the `best` values at an end of their range, unless the solver takes no value beyond that end."""
    found = []
    is_known = True  # that wider ranges are legal, which only the solver's author can say
    for name, value in best.items():
        own, parameter = solver.parameters[name], space[name]
        if isinstance(parameter, Choice) or isinstance(own, Choice):
            continue
        least, most = own.legal or ((own.low, own.high) if solver.built_in else (None, None))
        share = parameter.to_unit(float(value))
        for end, near, limit, own_end, bound in [
            ("lower", share <= _EDGE, least, own.low, parameter.low),
            ("upper", share >= 1 - _EDGE, most, own.high, parameter.high),
        ]:
            if near and bound != limit:
                found.append(f"{name} = {value} ({end} end {bound:g})")
                is_known &= limit is not None or bound != own_end
    if not found:
        return []
    opening, ranges = "One value is at an edge of its range", "the range"
    if len(found) > 1:
        opening, ranges = f"{len(found)} values are at an edge of their range", "the ranges"
    keeping = f'With learn_from = ["{study_name}"] in [tune], the next search builds on these runs.'
    proviso = "" if is_known else ", and in the solver's declaration if it takes such values"
    return [f"{opening}: {'; '.join(found)}. To search further, widen {ranges} in [tune.space]{proviso}. {keeping}"]
