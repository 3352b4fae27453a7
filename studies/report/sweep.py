"""The report's sections and figures on a sweep."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from solver.criterion import Score
from solver.parameters.ranges import as_text
from solver.plots.figures import new_figure
from solver.plots.layout import name_rows
from solver.plots.names import short
from solver.problems.problem import Plot
from studies.analysis.sweep.design import SweepDesign
from studies.analysis.sweep.effects import (
    MOST_PAIRED,
    PairEffect,
    ParameterEffect,
    SweepResults,
    pair_effects,
    parameter_effects,
)
from studies.report.calibration import calibration_outline
from studies.report.content import Outline, ReportData, Section
from studies.report.palette import COLOURS, legend
from studies.report.tables import Column, Table, telling_format
from studies.report.tuning_plots import name_levels, panels

_MOST_ROWS = 1000
_MOST_OPEN_ROWS = 30
_INCHES_PER_DIGIT = 0.085
_CONFOUNDED = "Other parameters could not be held equal for {}, so these are plain means, and include their effects."


def sweep_outline(data: ReportData) -> Outline:
    """The winner and its test, as for any calibration, and then the grid of the sweep in `data`."""
    shared = calibration_outline(replace(data, trials=pd.DataFrame()))  # the trials are shown here, not as a search
    results = SweepResults.of(data.definition, data.runs, data.trial_params)
    switches = SweepDesign(**data.definition.settings).switches
    score = data.definition.criterion.score
    sections = list(shared.sections)
    if effects := parameter_effects(results, switches):
        sections.append(_parameters(effects, results, score))
    strongest = [effect.name for effect in effects[:MOST_PAIRED]]
    if pairs := pair_effects(results, switches, strongest):
        sections.append(_pairs(pairs, len(effects), score))
    if len(results.trials):
        sections.append(_combinations(results, data))
    return replace(shared, sections=sections)


def _parameters(effects: list[ParameterEffect], results: SweepResults, score: Score) -> Section:
    caption = f"Mean {score.name} against each parameter, with the others held equal. The largest effect is first. "
    if results.rpds.shape[1] == 1:
        caption += "One instance and one repeat give no intervals."
    else:
        caption += f"Bars are 95% intervals of a value's distance from the average, paired over the {results.unit}."
    if results.unit == "repeats":
        caption += " There is one instance, so this says nothing about others."
    items: list[str | Table | Plot] = [Plot("sweep-effects", caption, partial(effects_plot, effects, score))]
    if confounded := [effect.name for effect in effects if effect.is_confounded]:
        items.append(_CONFOUNDED.format(" and ".join(confounded)))
    if not results.is_complete.all():
        items.append("Combinations with a failed or missing run are left out of these means, and of the heat maps.")

    means = np.concatenate([effect.means for effect in effects])
    margins = np.concatenate([effect.margins for effect in effects])
    columns = [
        Column("Parameter", [effect.name for effect in effects for _ in effect.labels]),
        Column("Value", [label for effect in effects for label in effect.labels]),
        Column("Mean", means, score.digits, score.title),
        Column("95% from", means - margins, score.digits, score.title),
        Column("to", means + margins, score.digits, score.title),
        Column("Complete", np.concatenate([effect.complete for effect in effects]), "d", "Combinations"),
        Column("Failed", np.concatenate([effect.failed for effect in effects]), "d", "Combinations"),
    ]
    items.append(Table("sweep-values", "The figure's numbers.", columns, folded=len(means) > _MOST_OPEN_ROWS))
    return Section("Each parameter", items)


def _pairs(pairs: list[PairEffect], parameters: int, score: Score) -> Section:
    lead = "Lighter is better. A blank cell has no result: it is forbidden, it failed, or it has not run."
    if parameters > MOST_PAIRED:
        lead += f" These are the pairs of the {MOST_PAIRED} parameters with the largest effects, of {parameters}."
    items: list[str | Plot] = [lead]
    for number, pair in enumerate(pairs, start=1):
        caption = f"Heat map of mean {score.name} by {' and '.join(pair.names)}."
        if pair.is_confounded:
            caption += " " + _CONFOUNDED.format("this pair")
        items.append(Plot(f"sweep-heat-map-{number}", caption, partial(heat_map, pair, score)))
    return Section("Pairs of parameters", items)


def _combinations(results: SweepResults, data: ReportData) -> Section:
    score = data.definition.criterion.score
    ranking = results.ranking().head(_MOST_ROWS)
    shown = [data.trial_params[trial] for trial in ranking["trial"]]
    columns = [Column("Trial", ranking["trial"], "d")]
    for name in results.levels:
        values = [as_text(params.get(name, "inactive")) for params in shown]
        columns.append(Column(name, values, group="Parameter"))
    columns += [
        Column("Runs", ranking["runs"], "d"),
        Column("Failed", ranking["failed"], "d"),
        Column(f"Mean {score.label}", ranking["mean_rpd"], score.digits),
    ]
    caption = "The combinations, the best first. One with a failed or missing run has no mean."
    if len(results.trials) > _MOST_ROWS:
        caption += f" These are {_MOST_ROWS:,} of {len(results.trials):,}; shoptune.trials gives all."
    return Section("Combinations", [Table("combinations", caption, columns, folded=len(ranking) > _MOST_OPEN_ROWS)])


def effects_plot(effects: Sequence[ParameterEffect], score: Score) -> Figure:
    """A panel for each of the `effects`."""
    figure, grid = panels(len(effects), score)
    handles: dict[str, object] = {}
    for axes, effect in zip(grid, effects, strict=True):
        has_intervals = not np.isnan(effect.margins).all()
        handles["mean, with 95% interval" if has_intervals else "mean"] = axes.errorbar(
            range(len(effect.means)),
            effect.means,
            effect.margins if has_intervals else None,
            marker="o",
            markersize=4,
            capsize=3,
            color=COLOURS[0],
            linestyle="-" if effect.is_number else "none",
        )
        if len(failing := np.flatnonzero(effect.failed)):
            near_top = np.full(len(failing), 0.96)
            [crosses] = axes.plot(failing, near_top, "x", color=COLOURS[1], transform=axes.get_xaxis_transform())
            handles["some runs failed"] = crosses
        name_levels(axes, effect.name, effect.labels)
    legend(figure, list(handles.values()), list(handles))
    return figure


def heat_map(effect: PairEffect, score: Score) -> Figure:
    """The first parameter of `effect` rises upwards, and the second runs across."""
    rows, columns = effect.labels
    texts = _cell_texts(effect.means)
    cell_width = max(0.55, _INCHES_PER_DIGIT * max(map(len, texts.values())))
    figure = new_figure(max(4.7, 2.6 + cell_width * len(columns)), max(2.6, 1.4 + 0.35 * len(rows)))
    axes = figure.subplots()
    mesh = axes.pcolormesh(range(len(columns)), range(len(rows)), effect.means, cmap="viridis_r", shading="nearest")
    figure.colorbar(mesh, ax=axes, label=f"Mean {score.label}")
    middle = (np.nanmin(effect.means) + np.nanmax(effect.means)) / 2
    for (row, column), text in texts.items():
        ink = "white" if effect.means[row, column] > middle else "black"
        axes.text(column, row, text, ha="center", va="center", color=ink, size=8)
    name_rows(axes, rows)
    axes.set_ylabel(short(effect.names[0]))
    name_levels(axes, effect.names[1], columns)
    axes.grid(visible=False)
    return figure


def _cell_texts(means: np.ndarray) -> dict[tuple[int, ...], str]:
    """Short ones, which still tell the best cell from the worst."""
    known = {place: mean for place, mean in np.ndenumerate(means) if not np.isnan(mean)}
    spec = telling_format(means, ".0f" if np.nanmin(np.abs(means)) >= 100 else ".2f")
    large = telling_format(means, ".0e")
    return {place: format(mean, spec if abs(mean) < 1e5 else large) for place, mean in known.items()}
