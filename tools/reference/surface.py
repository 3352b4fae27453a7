"""Where each public name stands in docs/python.md, and which members of a class are public."""

GROUPS = {
    "Studies": "run_study plan_study shutdown StudyResult Plan Conclusions Objective",
    "Results": "status export export_histories trials report figures figure compare freeze replay "
    "replay_all sync Replay",
    "Handing a study over": "archive restore delete",
    "Instances and schedules": "solve check solvers load_instance write_instance list_instances generate extend "
    "read_schedule read_front save_gantt draw_gantt Instance Schedule Front Workforce",
    "Parts of instances and schedules": "Option Learning Curve ObjectiveData Setups Names Assignment Point Labels",
    "Your own solver": "tunable variant Real Integer Choice Budget Decoder Solution Chromosome OpaqueInstance",
    "Errors": "ShoptuneError InputError",
}

# A member on the page must keep working in later releases, so add one only on purpose.
# A class that is not listed shows the attributes in its docstring, and no method or property.
MEMBERS = {
    "StudyResult": "name kind verdict summary runs trials best_params conclusions warnings solved failed unsent "
    "folder report objective stages figures figure",
    "Replay": "confirmed run instance solver schedule recorded value recorded_value caveat front recorded_front",
    "Instance": "name kind fingerprint jobs operations machines workers job_lengths release setups learning curve "
    "data names from_jobs options all_options setup_time efficiency",
    "Schedule": "operations makespan objectives evaluations generations seconds history lower_bound labels "
    "measurements to_frame save",
    "Front": "schedules objectives points compromise evaluations generations seconds measurements to_frame save",
    "Learning": "initial rates max_efficiency experience_unit efficiency",
    "Budget": "generations evaluations seconds unit",
    "Decoder": "jobs operations machines workers first_operation job_of release due evaluations within value makespan "
    "objectives times critical_path positions chromosome schedule solution eligible_machines eligible_workers "
    "basic_time duration setup_time random randrange",
    "Chromosome": "sequence machines workers copy copy_from",
    "OpaqueInstance": "name path text arguments",
}

# Users get these from shoptune. How to construct them is not public.
NOT_CONSTRUCTED = {
    *("StudyResult", "Plan", "Conclusions", "Objective", "Replay", "Instance", "Schedule", "OpaqueInstance"),
    *("Front", "Curve", "ObjectiveData", "Point", "Labels", "ShoptuneError", "InputError"),
}
