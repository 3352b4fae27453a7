"""The kinds of operator, and the names of the built-in ones. In a `Lineup`, each goes by its place in its list."""

from collections.abc import Mapping

INITIALISATIONS = "initialisations"
SELECTIONS = "selections"
CROSSOVERS = "crossovers"
MUTATIONS = "mutations"
NEIGHBOURHOODS = "neighbourhoods"

Names = Mapping[str, tuple[str, ...]]  # by kind

OF_GA: Names = {
    INITIALISATIONS: ("mixed_rules",),
    SELECTIONS: ("tournament",),
    CROSSOVERS: ("pox", "machine_crossover", "worker_crossover"),
    MUTATIONS: ("sequence_mutation", "machine_mutation", "worker_mutation"),
}
OF_GA_VNS: Names = {**OF_GA, NEIGHBOURHOODS: ("exchange", "replace", "change")}
OF_HDPSO: Names = {kind: names for kind, names in OF_GA_VNS.items() if kind != SELECTIONS} | {CROSSOVERS: ("follow",)}
