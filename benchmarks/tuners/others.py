"""Other people's algorithms as scenarios. Each starts from its makers' defaults, and a run takes milliseconds.

They need `pip install -r benchmarks/tuners/requirements.txt`.
"""

import math
from functools import cache
from itertools import combinations
from random import Random
from typing import Any

from scenario import RealScenario

from shoptune import Choice, Integer, Real
from solver.parameters.ranges import Params


def _switch(default: bool, when: str | None = None) -> Choice:
    return Choice(["off", "on"], "on" if default else "off", when=when)


def _named(names: str, when: str | None = None) -> Choice:
    """The first is the default."""
    return Choice(names.split(), names.split()[0], when=when)


def _decades(error: float) -> float:
    """From 0 for an error of 1e-8 or less, to 16."""
    return 16.0 if math.isnan(error) else math.log10(min(1e8, max(1e-8, error))) + 8


class ModularCma(RealScenario):
    """The modular CMA-ES of de Nobel and others on twelve BBOB functions in three dimensions, in decades of error."""

    name = "modcma"
    instances = 12
    functions: tuple[int, ...] = (1, 2, 6, 7, 8, 10, 11, 13, 14, 15, 17, 21)
    other_functions = (3, 4, 5, 9, 12, 16, 18, 19, 20, 22, 23, 24)
    evaluations = 400
    parameters = {
        "matrix_adaptation": _named("COVARIANCE NONE MATRIX SEPARABLE"),
        "ssa": _named("CSA TPA MSR XNES MXNES LPXNES PSR"),
        "mirrored": _named("NONE MIRRORED PAIRWISE"),
        "weights": _named("DEFAULT EQUAL EXPONENTIAL"),
        "active": _switch(False),
        "elitist": _switch(False),
        "sequential_selection": _switch(False),
        "threshold_convergence": _switch(False),
        "offspring": Integer(4, 60, 7, log=True),
        "parent_share": Real(0.1, 0.9, 0.45),
        "sigma0": Real(0.1, 5, 2, log=True),
        "cs": Real(0.05, 1, 0.45),
        "cc": Real(0.05, 1, 0.55),
        "c1": Real(0.001, 0.4, 0.1, log=True),
        "cmu": Real(0.001, 0.6, 0.04, log=True),
    }

    def move_to_other_instances(self) -> None:
        self.functions = self.other_functions

    def cost(self, params: Params, instance: int, seed: int) -> float:
        """The seed also chooses how the function is shifted and rotated. The test has other such variants."""
        from modcma import c_maes

        modules = c_maes.parameters.Modules()
        for name in list(self.parameters)[:8]:
            usual = getattr(modules, name)
            value = params[name] == "on" if isinstance(usual, bool) else type(usual).__members__[params[name]]
            setattr(modules, name, value)
        offspring = int(params["offspring"]) + int(params["offspring"]) % 2 * (params["mirrored"] == "PAIRWISE")
        parents = max(1, int(offspring * float(params["parent_share"])))
        if params["mirrored"] == "PAIRWISE":
            parents = min(parents, offspring // 2)
        rates = {name: params[name] for name in ("sigma0", "cs", "cc", "c1", "cmu")}
        c_maes.utils.set_seed(seed % 2**31)
        settings = c_maes.parameters.Settings(
            3, modules, budget=self.evaluations, lambda0=offspring, mu0=parents, **rates
        )
        variant = 1 + seed % 997 % 40 + 40 * (instance >= self.instances)
        problem = _bbob(self.functions[instance % self.instances], variant)
        problem.reset()
        c_maes.ModularCMAES(settings).run(problem)
        return _decades(problem.state.current_best.y - problem.optimum.y)


@cache
def _bbob(function: int, variant: int) -> Any:
    import ioh

    return ioh.get_problem(function, variant, 3)


class DifferentialEvolution(RealScenario):
    """pagmo's differential evolution on ten CEC 2014 functions in two dimensions, in decades of error."""

    name = "de"
    instances = 10
    functions: tuple[int, ...] = (1, 2, 3, 4, 5, 7, 8, 9, 13, 15)
    other_functions = (6, 10, 11, 12, 14, 16, 23, 24, 25, 26)
    evaluations = 600
    parameters = {
        "population": Integer(7, 100, 20, log=True),
        "de_variant": _named("v2 v1 v3 v4 v5 v6 v7 v8 v9 v10"),
        "de_weight": Real(0, 1, 0.8),
        "de_crossover": Real(0, 1, 0.9),
    }

    def move_to_other_instances(self) -> None:
        self.functions = self.other_functions

    def cost(self, params: Params, instance: int, seed: int) -> float:
        """The test has the same functions, with other seeds."""
        import pygmo

        function = self.functions[instance % self.instances]
        size = int(params["population"])
        population = pygmo.population(_cec(function), size, seed=seed % 2**32)
        algorithm = self.algorithm(params, max(0, self.evaluations - size), seed % 2**32)
        return _decades(pygmo.algorithm(algorithm).evolve(population).champion_f[0] - 100 * function)

    def algorithm(self, params: Any, evaluations: int, seed: int) -> Any:
        import pygmo

        generations = evaluations // params["population"]
        variant = int(params["de_variant"][1:])
        return pygmo.de(generations, params["de_weight"], params["de_crossover"], variant, 0, 0, seed)


def _for(method: str) -> str:
    return f'method == "{method}"'


class Portfolio(DifferentialEvolution):
    """A choice of six of pagmo's metaheuristics, each with parameters of its own, on the same functions."""

    name = "pagmo"
    parameters = {
        "method": _named("pso de sade sga bees annealing"),
        "population": Integer(7, 100, 20, log=True),
        "de_variant": _named("v2 v1 v3 v4 v5 v6 v7 v8 v9 v10", _for("de")),
        "de_weight": Real(0, 1, 0.8, when=_for("de")),
        "de_crossover": Real(0, 1, 0.9, when=_for("de")),
        "sade_variant": _named("v2 v1 v3 v4 v5 v6 v7 v8 v9 v10 v11 v12 v13 v14 v15 v16 v17 v18", _for("sade")),
        "sade_adaptation": _named("v1 v2", _for("sade")),
        "omega": Real(0.01, 1, 0.73, when=_for("pso")),
        "eta1": Real(0.01, 4, 2.05, when=_for("pso")),
        "eta2": Real(0.01, 4, 2.05, when=_for("pso")),
        "max_velocity": Real(0.01, 1, 0.5, when=_for("pso")),
        "pso_variant": _named("v5 v1 v2 v3 v4 v6", _for("pso")),
        "topology": _named("v2 v1 v3 v4", _for("pso")),
        "neighbours": Integer(2, 6, 4, when='topology == "v2"'),
        "crossover": _named("exponential binomial single", _for("sga")),
        "crossover_rate": Real(0, 1, 0.9, when=_for("sga")),
        "mutation": _named("polynomial gaussian uniform", _for("sga")),
        "mutation_rate": Real(0.01, 1, 0.02, log=True, when=_for("sga")),
        "mutation_index": Real(1, 100, 1, log=True, when='mutation == "polynomial"'),
        "mutation_width": Real(0.001, 1, 0.1, log=True, when='mutation == "gaussian"'),
        "selection": _named("tournament truncated", _for("sga")),
        "selection_size": Integer(1, 7, 2, when=_for("sga")),
        "limit": Integer(1, 100, 1, log=True, when=_for("bees")),
        "first_temperature": Real(0.1, 1000, 10, log=True, when=_for("annealing")),
        "cooling": Real(0.0001, 0.9, 0.01, log=True, when=_for("annealing")),
        "bin_size": Integer(1, 20, 10, log=True, when=_for("annealing")),
        "first_range": Real(0.01, 1, 1, log=True, when=_for("annealing")),
    }

    def algorithm(self, params: Any, evaluations: int, seed: int) -> Any:
        import pygmo

        generations = evaluations // params["population"]
        number = {name: int(value[1:]) for name, value in params.items() if str(value).startswith("v")}
        match params["method"]:
            case "sade":
                return pygmo.sade(generations, number["sade_variant"], number["sade_adaptation"], 0, 0, seed=seed)
            case "pso":
                motion = [params[name] for name in ("omega", "eta1", "eta2", "max_velocity")]
                swarm = number["pso_variant"], number["topology"], params.get("neighbours", 4)
                return pygmo.pso(generations, *motion, *swarm, seed=seed)
            case "sga":
                spread = params.get("mutation_index") or params.get("mutation_width", 1)
                rates = params["crossover_rate"], 1, params["mutation_rate"], spread, params["selection_size"]
                return pygmo.sga(
                    generations, *rates, params["crossover"], params["mutation"], params["selection"], seed
                )
            case "bees":
                return pygmo.bee_colony(generations // 2, params["limit"], seed)
            case "annealing":
                first = params["first_temperature"]
                steps = max(1, evaluations // (2 * params["bin_size"]))
                schedule = first, first * params["cooling"], steps, 1, params["bin_size"], params["first_range"]
                return pygmo.simulated_annealing(*schedule, seed)
        return super().algorithm(params, evaluations, seed)


@cache
def _cec(function: int) -> Any:
    import pygmo

    return pygmo.problem(pygmo.cec2014(function, 2))


class Cadical(RealScenario):
    """Biere's SAT solver CaDiCaL 1.9.5 on the colouring of random graphs, in the logarithm of its conflicts."""

    name = "cadical"
    instances = 20
    evaluations = 1500  # conflicts
    parameters = {
        "phase": _switch(True),
        "forcephase": _switch(False),
        "reverse": _switch(False),
        "bump": _switch(True),
        "bumpreason": _switch(True, 'bump == "on"'),
        "bumpreasondepth": Integer(1, 3, 1, when='bumpreason == "on"'),
        "score": _switch(True),
        "scorefactor": Integer(500, 1000, 950, when='score == "on"'),
        "stabilize": _switch(True),
        "stabilizeonly": _switch(False, 'stabilize == "on"'),
        "reluctant": Integer(1, 2048, 1024, log=True, when='stabilize == "on"'),
        "restart": _switch(True),
        "restartint": Integer(1, 500, 2, log=True, when='restart == "on"'),
        "restartmargin": Integer(0, 100, 10, when='restart == "on"'),
        "restartreusetrail": _switch(True, 'restart == "on"'),
        "emagluefast": Integer(1, 1000, 33, log=True),
        "minimize": _switch(True),
        "minimizedepth": Integer(1, 1000, 1000, log=True, when='minimize == "on"'),
        "shrink": Integer(0, 3, 3),
        "otfs": _switch(True),
        "eagersubsume": _switch(True),
        "chrono": Integer(0, 2, 1),
        "chronoalways": _switch(False, "chrono > 0"),
        "reduce": _switch(True),
        "reduceint": Integer(10, 1000, 300, log=True, when='reduce == "on"'),
        "reducetarget": Integer(10, 100, 75, when='reduce == "on"'),
        "rephase": _switch(True),
        "rephaseint": Integer(10, 1000, 1000, log=True, when='rephase == "on"'),
        "target": Integer(0, 2, 1),
    }

    def cost(self, params: Params, instance: int, seed: int) -> float:
        """The seed renames the variables, since the solver itself hardly draws anything."""
        from pysat.solvers import Cadical195

        options = {name: int({"off": 0, "on": 1}.get(str(value), value)) for name, value in params.items()}
        with Cadical195() as solver:
            solver.configure(options | {"walk": 0})
            solver.append_formula(_colouring(self.first_instance + instance, seed % 64))
            solver.conf_budget(self.evaluations)
            solver.solve_limited()
            return math.log2(1 + solver.accum_stats()["conflicts"])


@cache
def _colouring(instance: int, order: int) -> list[list[int]]:
    """Four colours for a graph with a few more edges than they can usually serve."""
    nodes, colours = 26, 4
    edges = Random(instance).sample(list(combinations(range(nodes), 2)), 108)
    names = Random(order).sample(range(1, nodes * colours + 1), nodes * colours)
    clauses = [names[node * colours : (node + 1) * colours] for node in range(nodes)]
    return clauses + [[-clauses[a][colour], -clauses[b][colour]] for a, b in edges for colour in range(colours)]
