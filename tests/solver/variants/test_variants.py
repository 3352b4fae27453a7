import inspect
import re

import numpy as np
import pytest
from own_operators import my_change, my_exchange, my_replace, my_tournament

from shoptune import Choice, Decoder, InputError, Integer, ShoptuneError, check, generate, solve, tunable, variant
from solver.variants import compiled, running

SHOP = generate(8, 6, flexibility=(2, 4), due_dates=1.1)


def outcome(solver, shop=SHOP, **arguments):
    found = solve(shop, solver, **{"evaluations": 3000} | arguments)
    return found.operations, found.evaluations, found.generations, [point[::2] for point in found.history]


@pytest.mark.parametrize("objective", ["makespan", "tardiness"])
@pytest.mark.parametrize("base", ["ga", "ga-vns", "hdpso"])
def test_with_the_built_in_parts_a_variant_is_the_built_in(base, objective):
    assert outcome(variant(base), objective=objective) == outcome(base, objective=objective)


@pytest.mark.parametrize("checked", [False, True])
@pytest.mark.parametrize("base", ["ga-vns", "hdpso"])
def test_a_users_copies_of_the_neighbourhoods_give_the_built_ins_results(base, checked):
    mine = variant(base, neighbourhoods=[my_exchange, my_replace, my_change])
    assert outcome(mine, checked=checked) == outcome(base)


def test_a_users_copy_of_the_tournament_takes_its_own_parameter():
    mine = variant("ga", selections=my_tournament)
    assert outcome(mine, params={"rivals": 3}) == outcome("ga", params={"tournament_size": 3}) != outcome(mine)


def test_an_operator_that_is_switched_off_is_as_if_it_were_not_listed():
    added = variant("ga-vns", neighbourhoods=[..., my_exchange])
    assert outcome(added, params={"my_exchange": False}) == outcome("ga-vns") != outcome(added)
    removed = variant("ga-vns", neighbourhoods=["replace", "change"])
    assert outcome(removed) == outcome(variant("ga-vns"), params={"exchange": False}) != outcome("ga-vns")


@pytest.mark.parametrize("base", ["ga-vns", "hdpso"])
def test_a_search_without_any_operator_still_ends(base):
    kinds = ["initialisations", "crossovers", "mutations", "neighbourhoods", *["selections"] * (base != "hdpso")]
    assert solve(SHOP, variant(base, **{kind: [] for kind in kinds}), evaluations=100).evaluations == 100


def shake(decoder, chromosome, params):
    """It changes several genes at once, and spends evaluations of its own."""
    other = decoder.chromosome()
    operation = decoder.critical_path(chromosome)[-1]
    chromosome.machines[operation] = other.machines[operation]
    chromosome.workers[operation] = other.workers[operation]
    first = decoder.randrange(decoder.operations - 2)
    jobs = chromosome.sequence
    jobs[first], jobs[first + 1], jobs[first + 2] = jobs[first + 1], jobs[first + 2], jobs[first]
    decoder.value(chromosome, first)


def trade(decoder, one, two, params):
    for operation in range(decoder.randrange(decoder.operations)):
        one.machines[operation], two.machines[operation] = two.machines[operation], one.machines[operation]
        one.workers[operation], two.workers[operation] = two.workers[operation], one.workers[operation]
    decoder.value(two)


def everywhere(base):
    return variant(
        base, initialisations=[..., shake], crossovers=[trade, ...], mutations=shake, neighbourhoods=[..., shake]
    )


SHOPS = [SHOP, generate(8, 6, learning=False, setups=(1, 9)), generate(6, 4, curve={"half_life": 30})]


@pytest.mark.parametrize("shop", SHOPS, ids=["learning", "setups and no workers", "forgetting"])
@pytest.mark.parametrize("base", ["ga-vns", "hdpso"])
def test_operators_of_every_kind_give_the_same_compiled_and_in_python(base, shop):
    assert outcome(everywhere(base), shop) == outcome(everywhere(base), shop, checked=True)
    found = solve(shop, everywhere(base), evaluations=3000)
    assert found.history[-1].makespan == pytest.approx(found.makespan, rel=1e-12)


@pytest.mark.parametrize("base", ["ga-vns", "hdpso"])
def test_a_variant_spends_exactly_its_budget_though_its_operators_evaluate(base):
    mine = everywhere(base)
    assert [solve(SHOP, mine, evaluations=most).evaluations for most in range(1, 130)] == list(range(1, 130))


def test_the_value_that_the_search_keeps_is_true_after_any_move():
    """A wrong one would let a worse neighbour pass for a better."""

    def watch(decoder, chromosome, params):
        seen.append(Decoder(SHOP).value(chromosome))

    seen = []
    mine = variant("ga-vns", neighbourhoods=[..., shake, watch])
    with pytest.raises(ShoptuneError, match="watch cannot be compiled"):
        solve(SHOP, mine, generations=1, params={"vns_iterations": 300}, checked=True)
    assert len(seen) == 300
    assert seen == sorted(seen, reverse=True)
    assert seen[-1] < seen[0]


def test_a_run_is_complete_though_its_budget_went_into_partial_solutions():
    def dawdle(decoder, chromosome, params):
        while decoder.within():
            decoder.value(chromosome, 3)

    found = solve(SHOP, variant("ga", initialisations=dawdle), evaluations=20)
    assert (check(SHOP, found), found.evaluations) == ([], 21)


def test_an_operator_is_compiled_again_only_when_something_in_it_changes(monkeypatch):
    def make(place):
        def swap_next(decoder, chromosome, params):
            jobs = chromosome.sequence
            jobs[place], jobs[place + 1] = jobs[place + 1], jobs[place]

        return variant("ga", mutations=swap_next)

    monkeypatch.setattr(compiled, "_known", {})
    assert outcome(make(3)) == outcome(make(3)) != outcome(make(9))
    assert len(compiled._known) == 2


def test_an_operator_may_choose_among_texts_and_flags():
    @tunable(way=Choice(["none", "swap"], default="none"), twice=Choice([False, True], default=False))
    def maybe(decoder, chromosome, params):
        for _ in range(2 if params.twice else 1):
            if params["way"] == "swap":
                my_exchange(decoder, chromosome, params)

    mine = variant("ga-vns", neighbourhoods=[maybe, "replace", "change"])
    assert (
        outcome(mine, params={"way": "swap"})
        == outcome("ga-vns")
        != outcome(mine, params={"way": "swap", "twice": True})
    )
    assert outcome(mine) == outcome(mine, params={"maybe": False})


# Each has its mistake in the line that is marked.

RATES = [1, 2]


def beyond(decoder, chromosome, params):
    place = decoder.operations - decoder.randrange(50)
    at_place(chromosome.sequence, place)


def at_place(sequence, place):
    return sequence[place]  # here


def wrong_machine(decoder, chromosome, params):
    operation = decoder.randrange(decoder.operations)
    chromosome.machines[operation] = 77  # here
    my_exchange(decoder, chromosome, params)


def wrong_worker(decoder, chromosome, params):
    chromosome.workers[4] = -1  # here


def doubled_job(decoder, chromosome, params):
    if decoder.random() < 0.05:
        chromosome.sequence[0] = chromosome.sequence[9]  # here
    chromosome.workers[0] += 0


def divides(decoder, chromosome, params):
    chromosome.sequence[0] += 0 // decoder.randrange(30)  # here


def asks_wrongly(decoder, chromosome, params):
    decoder.eligible_workers(0, 77)  # here


def uses_numpys_numbers(decoder, chromosome, params):
    np.random.shuffle(chromosome.sequence)  # here


def uses_a_list(decoder, chromosome, params):
    chromosome.sequence[0] += RATES[0] * 0  # here


def misspells(decoder, chromosome, params):
    decoder.critical(chromosome)  # here


def lacks_a_parameter(decoder, chromosome, params):
    chromosome.sequence[0] += params["depth"] * 0  # here


def indexes_by_a_real(decoder, chromosome, params):
    chromosome.sequence[decoder.operations / 2] += 0  # here


def passes_a_real(decoder, chromosome, params):
    decoder.randrange(decoder.operations / 2)  # here


def writes_to_the_shop(decoder, chromosome, params):
    decoder.job_of[0] = 1  # here


def replaces_an_array(decoder, chromosome, params):
    other = chromosome.sequence.copy()
    chromosome.sequence = other  # here


def returns_it(decoder, chromosome, params):  # here
    return chromosome.copy()


def picks_nobody(decoder, values, params):
    return len(values)  # here


@pytest.mark.parametrize("checked", [False, True])
@pytest.mark.parametrize(
    ("operator", "cause"),
    [
        (beyond, "in beyond, IndexError: index \\d+ is out of bounds"),
        (wrong_machine, "illegal chromosome: operation \\d+ cannot run on machine 77"),
        (wrong_worker, "illegal chromosome: worker -1 cannot run operation 4 on machine"),
        (doubled_job, "illegal chromosome: job \\d has \\d operations, and is in the sequence \\d times"),
        (divides, "ZeroDivisionError"),
        (asks_wrongly, r"eligible_workers\(0, 77\): the operation cannot run on that machine"),
        (uses_numpys_numbers, "do not follow from the run's seed; use decoder.random"),
        (uses_a_list, "cannot be compiled: RATES comes from outside"),
        (misspells, "critical"),
        (lacks_a_parameter, "params has no depth; declare it with @tunable"),
        (indexes_by_a_real, "an index must be a whole number|only integers"),
        (passes_a_real, "whole number"),
        (writes_to_the_shop, "can only be read|read-only"),
        (replaces_an_array, "arrays cannot be replaced"),
        (returns_it, "must change its chromosome in place"),
        (picks_nobody, "returned 13, and the parents go from 0 to 12"),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_a_mistake_is_told_with_its_line_and_cause(operator, cause, checked):
    lines, first = inspect.getsourcelines(at_place if operator is beyond else operator)
    line = first + next(index for index, text in enumerate(lines) if "# here" in text)
    mine = variant("ga-vns", **{"selections" if operator is picks_nobody else "neighbourhoods": [..., operator]})
    with pytest.raises(ShoptuneError, match=rf"^test_variants.py, line {line}: .*({cause})") as caught:
        solve(SHOP, mine, evaluations=3000, checked=checked)
    assert len(str(caught.value)) < 400


def test_a_mistake_in_the_second_offspring_is_found():
    def spoil(decoder, one, two, params):
        my_exchange(decoder, one, params)
        two.machines[2] = 99

    with pytest.raises(ShoptuneError, match=r"operation 2 cannot run on machine 99\n +two.machines\[2\] = 99"):
        solve(SHOP, variant("ga", crossovers=spoil), evaluations=500)


def test_the_checked_mode_warns_of_an_operator_that_works_on_a_copy(caplog):
    def in_vain(decoder, chromosome, params):
        my_exchange(decoder, chromosome.copy(), params)

    solve(SHOP, variant("ga-vns", neighbourhoods=[in_vain, my_exchange]), evaluations=200, checked=True)
    assert [re.sub(r"\d+", "N", text) for text in caplog.messages] == [
        "Warning: in N calls, in_vain has never changed what it was given"
    ]


@pytest.mark.parametrize(
    ("checked", "place"), [(False, "The checked mode names its line"), (True, "test_variants.py, line")]
)
def test_a_call_that_does_not_end_is_named(monkeypatch, caplog, checked, place):
    def waits(decoder, chromosome, params):
        while decoder.within():
            pass

    monkeypatch.setattr(running, "_STALL_SECONDS", 0.02)
    solve(SHOP, variant("ga-vns", neighbourhoods=waits), seconds=0.6, checked=checked)
    [message] = caplog.messages
    assert "one call of waits has run for seconds" in message
    assert place in message


@tunable(population_size=Integer(1, 2, default=1))
def clashing(decoder, chromosome, params):
    pass


@pytest.mark.parametrize(
    ("base", "listings", "cause"),
    [
        ("memetic", {}, "only ga, ga-vns, hdpso, nsga2 have variants"),
        ("ga", {"neighbourhoods": my_exchange}, 'ga has no neighbourhoods; make a variant of "ga-vns"'),
        ("hdpso", {"selections": []}, "hdpso has no selections"),
        ("ga-vns", {"neighbourhoods": ["exchang"]}, "neighbourhoods: .*exchange"),
        ("ga", {"crossovers": my_exchange}, r"must be a function of \(decoder, one, two, params\)"),
        ("ga", {"mutations": lambda decoder, chromosome, params: None}, "a function made with def"),
        (
            "ga",
            {"mutations": clashing},
            "population_size is the name of a parameter of ga and of a parameter of clashing",
        ),
    ],
)
def test_a_wrong_declaration_is_refused_at_once(base, listings, cause):
    with pytest.raises(InputError, match=cause):
        variant(base, **listings)
