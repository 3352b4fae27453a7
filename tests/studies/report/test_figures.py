"""Every kind of figure, drawn from seeded random studies and checked for faults."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from figure_faults import figure_faults
from hypothesis import given
from hypothesis import strategies as st
from made_up import Archive, long_names, random_comparison
from matplotlib.figure import Figure

from instances.generator import generate
from solver.budget import Budget
from solver.criterion import RPD, Criterion, time_objective
from solver.genetic import GA
from solver.interface import Task
from solver.plots.figures import new_figure, styled
from solver.plots.names import short_names
from solver.plots.ticks import logarithmic, number_labels
from solver.problems.problem import Plot
from solver.problems.shop import SHOP
from solver.runs import solve_once
from studies.analysis.effects.main_effects import MainEffect
from studies.analysis.sweep.effects import PairEffect, ParameterEffect
from studies.analysis.tradeoff import with_fronts
from studies.report import effects, palette, sweep, tradeoff, tuning_plots
from studies.report.comparisons import comparison_section

TIMED = Criterion(objective=time_objective("cpu_seconds"), is_plain=True, time_limit=3.0, penalty=10)


def comparison_figures(seed, solvers, instances, **options):
    comparison = random_comparison(seed, solvers, instances, **options)
    items = comparison_section(comparison, Archive(), "", "of").items
    runs = with_fronts(comparison.runs[comparison.runs["instance"].isin(comparison.instances[:3])], "value", "seconds")
    drawings = {item.name: item.draw for item in items if isinstance(item, Plot)}
    return drawings | {"tradeoff": partial(tradeoff._figure, runs, "value", "seconds")}


def tuning_figures(seed, parameters, levels, spread):
    random = np.random.default_rng(seed)
    names = [name.replace(" ", "_") for name in long_names(parameters, random)]
    labels = long_names(levels, random)

    def scores(*shape):
        return 40 + spread * random.random(shape)

    space = {names[0]: {"log": True}} | {name: {"choices": labels} for name in names[1:]}
    trials = pd.DataFrame({name: random.choice(labels, 30) for name in names} | {names[0]: scores(30)})
    trials = trials.assign(trial=range(30), mean_rpd=scores(30), state=random.choice(["dropped", "complete"], 30))
    margins = np.full(levels, spread / 5)
    counts = np.arange(levels) % 2
    main = [MainEffect(name, labels, list(scores(levels)), list(margins), 0) for name in names]
    swept = [ParameterEffect(name, labels, False, scores(levels), margins, counts, counts, False) for name in names]
    pair = PairEffect((names[0], names[1]), (labels, labels), scores(levels, levels), False)
    opposed = {
        "parameter": names[0],
        "levels": labels,
        "groups": [{"best": label, "instances": [label]} for label in labels[:2]],
        "unclear": labels[2:],
        "effects": {label: scores(levels) for label in labels},
    }
    return {
        "history": partial(tuning_plots.history, trials, 3, RPD),
        "slices": partial(tuning_plots.slices, trials, space, 3, RPD),
        "importances": partial(tuning_plots.importances, dict.fromkeys(names, 1 / parameters)),
        "ablation": partial(tuning_plots.ablation, names, list(scores(parameters)), list(scores(parameters)), RPD),
        "main-effects": partial(effects.main_effects_plot, main, RPD),
        "opposed": partial(effects.opposed_plot, opposed, RPD),
        "sweep": partial(sweep.effects_plot, swept, RPD),
        "heat-map": partial(sweep.heat_map, pair, RPD),
    }


def schedule_figures():
    shop = generate(4, 3)
    result = solve_once(GA, Task(shop, GA.configured({}), Budget(evaluations=5), 1))
    return {plot.name: plot.draw for plot in SHOP.plots(shop, result, "a run")}


STUDIES = {
    "twenty solvers": partial(comparison_figures, 1, 20, 3),
    "narrow": partial(comparison_figures, 2, 3, 5, size=1e10, spread=1e-7),
    "timed": partial(comparison_figures, 3, 8, 30, size=2.0, spread=0.01, failing=0.3, criterion=TIMED),
    "tuning": partial(tuning_figures, 4, 5, 7, spread=1e-4),
    "schedule": schedule_figures,
}


@pytest.mark.parametrize("study", STUDIES)
def test_no_figure_has_a_fault(study):
    with styled():
        faults = {name: figure_faults(draw()) for name, draw in STUDIES[study]().items()}
    found = [f"{name}: {fault}" for name, own in faults.items() for fault in own]
    assert not found, "\n".join(found)


def test_the_checker_finds_faults():
    figure = Figure((3, 2), layout="constrained")
    axes = figure.subplots()
    axes.set_xticks([0, 0.01], ["2", "2"])
    figure.legend(axes.plot([0, 1], "k") * 2, ["a long name " * 9] * 2)
    faults = " ".join(figure_faults(figure))
    for fault in ("tick '2' is there 2 times", "'2' overlaps '2'", "the name", "the style", "cut off", "wider"):
        assert fault in faults


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "limits", [(2.3, 3.4), (1.5, 1.5001), (99_990, 100_010), (0.9, 5.1), (1e-9, 1e12), (2e-6, 2.0000000000000003e-6)]
)
def test_a_logarithmic_axis_of_any_range(limits):
    with styled():
        figure = new_figure(3, 2)
        axes = figure.subplots()
        logarithmic(axes)
        axes.set(xlim=limits, ylim=limits)
        assert figure_faults(figure) == []


def test_numbers_have_the_digits_that_they_need():
    assert number_labels([0.001, 0.5, 2000], even=False) == ["0.001", "0.5", "2,000"]
    assert number_labels([0.3 - 3 * 0.1, 0.5, 1], even=True) == ["0.0", "0.5", "1.0"]
    assert number_labels([1e10, 1e10 + 2], even=True) == ["10,000,000,000", "10,000,000,002"]
    assert number_labels([0, 5e99, 1e100], even=True) == ["0", "5e+99", "1e+100"]


@given(st.lists(st.lists(st.sampled_from(["a" * 30, "b", "…", " week 5"]), max_size=6).map("".join), unique=True))
def test_short_names_stay_distinct(names):
    assert len(set(short_names(names, 24))) == len(names)


def test_short_names_break_no_word_if_they_can_help_it():
    assert short_names(["mk01 workers=3 learning_rate=0.95"], 20) == ["mk01 w=3 lr=0.95"]
    assert short_names(["Hybrid genetic algorithm, tuned on Brandimarte"], 32) == ["Hybrid genetic … on Brandimarte"]


def test_a_heat_map_tells_its_best_cell_from_its_worst():
    pair = PairEffect(("a", "b"), (["x"], ["y", "z"]), np.array([[40.0001, 40.0003]]), False)
    assert [text.get_text() for text in sweep.heat_map(pair, RPD).axes[0].texts] == ["40.0001", "40.0003"]


def test_short_names_keep_what_differs():
    names = [f"the plan of the machining hall for week {week} with all of the night shifts" for week in (5, 51)]
    assert short_names([*names, "mk01"], 24) == ["the pl…k 5 wi…shifts", "the pl…k 51 wi…shifts", "mk01"]


def test_twenty_solvers_differ_in_colour_and_also_without_it():
    assert len({palette.colour(index) for index in range(20)}) == 20
    assert len({(palette.dots(index)["marker"], palette.line(index)["linestyle"]) for index in range(20)}) == 20


def test_in_a_profile_some_solver_is_best_on_each_instance():
    for seed in range(20):
        scores = random_comparison(seed, 4, 1, failing=0.4).scores
        is_best = [scores.profile(solver, to_best_solver=True).tolist() == [0] for solver in scores.solvers]
        assert is_best == list((scores.merits[0] == scores.merits.min()) & ~np.isnan(scores.cost[0]))
