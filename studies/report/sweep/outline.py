"""The report's sections on a sweep."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from solver.parameters.ranges import as_text
from studies.analysis.sweep.design import SweepDesign
from studies.analysis.sweep.effects import MOST_PAIRED, PairEffect, ParameterEffect, pair_effects, parameter_effects
from studies.analysis.sweep.results import SweepResults
from studies.report.calibration import calibration_outline
from studies.report.content import Outline, Plot, ReportData, Section
from studies.report.sweep.plots import effects_plot, heat_map
from studies.report.tables import Column, Table

_MOST_ROWS = 1000
_MOST_OPEN_ROWS = 30
_CONFOUNDED = "Other parameters could not be held equal for {}, so these are plain means, and include their effects."


def sweep_outline(data: ReportData) -> Outline:
    """The winner and its test, as for any calibration, and then the grid of the sweep in `data`."""
    shared = calibration_outline(replace(data, trials=pd.DataFrame()))  # the trials are shown here, not as a search
    results = SweepResults.of(data.definition, data.runs, data.trial_params)
    switches = SweepDesign(**data.definition.settings).switches
    sections = list(shared.sections)
    if effects := parameter_effects(results, switches):
        sections.append(_parameters(effects, results))
    strongest = [effect.name for effect in effects[:MOST_PAIRED]]
    if pairs := pair_effects(results, switches, strongest):
        sections.append(_pairs(pairs, len(effects)))
    if len(results.trials):
        sections.append(_combinations(results, data))
    return replace(shared, sections=sections)


def _parameters(effects: list[ParameterEffect], results: SweepResults) -> Section:
    caption = "Mean RPD against each parameter, with the others held equal. The largest effect is first. "
    if results.rpds.shape[1] == 1:
        caption += "One instance and one repeat give no intervals."
    else:
        caption += f"Bars are 95% intervals of a value's distance from the average, paired over the {results.unit}."
    if results.unit == "repeats":
        caption += " There is one instance, so this says nothing about others."
    items: list[str | Table | Plot] = [Plot("sweep-effects", caption, partial(effects_plot, effects))]
    if confounded := [effect.name for effect in effects if effect.is_confounded]:
        items.append(_CONFOUNDED.format(" and ".join(confounded)))
    if not results.is_complete.all():
        items.append("Combinations with a failed or missing run are left out of these means, and of the heat maps.")

    means = np.concatenate([effect.means for effect in effects])
    margins = np.concatenate([effect.margins for effect in effects])
    columns = [
        Column("Parameter", [effect.name for effect in effects for _ in effect.labels]),
        Column("Value", [label for effect in effects for label in effect.labels]),
        Column("Mean", means, ".2f", "RPD (%)"),
        Column("95% from", means - margins, ".2f", "RPD (%)"),
        Column("to", means + margins, ".2f", "RPD (%)"),
        Column("Complete", np.concatenate([effect.complete for effect in effects]), "d", "Combinations"),
        Column("Failed", np.concatenate([effect.failed for effect in effects]), "d", "Combinations"),
    ]
    items.append(Table("sweep-values", "The figure's numbers.", columns, folded=len(means) > _MOST_OPEN_ROWS))
    return Section("Each parameter", items)


def _pairs(pairs: list[PairEffect], parameters: int) -> Section:
    lead = "Lighter is better. A blank cell has no result: it is forbidden, it failed, or it has not run."
    if parameters > MOST_PAIRED:
        lead += f" These are the pairs of the {MOST_PAIRED} parameters with the largest effects, of {parameters}."
    items: list[str | Plot] = [lead]
    for number, pair in enumerate(pairs, start=1):
        caption = f"Heat map of mean RPD by {' and '.join(pair.names)}."
        if pair.is_confounded:
            caption += " " + _CONFOUNDED.format("this pair")
        items.append(Plot(f"sweep-heat-map-{number}", caption, partial(heat_map, pair)))
    return Section("Pairs of parameters", items)


def _combinations(results: SweepResults, data: ReportData) -> Section:
    ranking = results.ranking().head(_MOST_ROWS)
    shown = [data.trial_params[trial] for trial in ranking["trial"]]
    columns = [Column("Trial", ranking["trial"], "d")]
    for name in results.levels:
        values = [as_text(params.get(name, "inactive")) for params in shown]
        columns.append(Column(name, values, group="Parameter"))
    columns += [
        Column("Runs", ranking["runs"], "d"),
        Column("Failed", ranking["failed"], "d"),
        Column("Mean RPD (%)", ranking["mean_rpd"], ".2f"),
    ]
    caption = "The combinations, the best first. One with a failed or missing run has no mean."
    if len(results.trials) > _MOST_ROWS:
        caption += f" These are {_MOST_ROWS:,} of {len(results.trials):,}; shoptune.trials gives all."
    return Section("Combinations", [Table("combinations", caption, columns, folded=len(ranking) > _MOST_OPEN_ROWS)])
