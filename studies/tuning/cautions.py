"""What a user should know of a search before it starts."""

from solver.parameters.ranges import Choice, describe_values
from studies.study import Study
from studies.tuning.budget import on_sample
from studies.tuning.lessons import idle_source_notes
from studies.tuning.samplers import SAVED, is_repeatable
from studies.tuning.space import Space


def search_cautions(study: Study) -> list[str]:
    tuning = study.tuning
    assert tuning
    contender = study.contenders[0]
    cautions = []
    choices = [name for name, p in tuning.space.items() if isinstance(p, Choice) and not p.ordered]
    conditional = [name for name, p in tuning.space.items() if p.when is not None]
    unguided = {"cmaes": choices + conditional, "qmc": conditional}.get(tuning.sampler)
    if unguided:
        cautions.append(
            f"Optuna's {tuning.sampler} sampler draws {', '.join(dict.fromkeys(unguided))} at random. "
            "The default sampler, gp, searches choices and conditional parameters too."
        )
    if SAVED in tuning.sampler_options and tuning.make_sampler and not is_repeatable(tuning.make_sampler):
        cautions.append(
            f"The {tuning.sampler} has no seed, so running the study again makes other trials and does not resume it. "
            "Give it a seed, or name its class, which then gets the study's."
        )
    if allowed := Space(contender, tuning.space).stand_in:
        stand_in = describe_values(allowed)
        start = "starting parameters" if contender.off_defaults(tuning.space) else "defaults"
        cautions.append(f"The {start} are forbidden. In their place runs the nearest allowed setting: {stand_in}.")
    sample = len(on_sample(study).instances)
    if sample < len(study.instances) and not tuning.max_time:
        first = tuning.at_start.max_runs
        caution = f"{first} runs are too few for all {len(study.instances)} training instances. "
        caution += f"The search uses {sample} of them, which the seed chooses."
        if first < tuning.max_runs:
            caution += " It keeps them as it goes on; a study with this one in tune.learn_from takes a new sample."
        cautions.append(caution)
    cautions += idle_source_notes(study)
    if tuning.max_seconds:
        cautions.append(
            f"A search with max_seconds is not repeatable: how far it gets in {tuning.max_seconds:g} s depends on the "
            "machine and its load, and so may its winner."
        )
    return cautions
