import json
import math
import pickle

import pytest
from hypothesis import given
from shops import shops
from support import EXAMPLE

from instances.errors import InputError
from instances.formats.json_format import from_json, to_json
from instances.lookup import load_instance
from instances.model import Instance


@given(shops())
def test_json_and_pickle_keep_an_instance(instance):
    for copy in (from_json(json.loads(to_json(instance)), "other"), pickle.loads(pickle.dumps(instance))):
        assert (copy, copy.fingerprint, copy.kind) == (instance, instance.fingerprint, instance.kind)


def test_an_instance_cannot_be_changed():
    instance = load_instance(EXAMPLE)
    with pytest.raises(ValueError, match="read-only"):
        instance.option_time[0] = 1


def test_the_fingerprint_ignores_name_order_and_unused_ids_but_not_times():
    one = Instance.from_jobs("one", 2, [[[(0, 3), (1, 4)]]])
    other = Instance.from_jobs("other", 9, [[[(7, 4.0), (2, 3)]]])
    assert one.fingerprint == other.fingerprint
    assert one.digest != other.digest
    assert one.fingerprint != Instance.from_jobs("one", 2, [[[(0, 3), (1, 5)]]]).fingerprint


def changed(*path, to):
    document = place = json.loads(EXAMPLE.read_text())
    for step in path[:-1]:
        place = place[step]
    place[path[-1]] = to
    return document


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (changed("jobs", 1, 0, to=[]), "job 1, operation 0: the operation has no machine"),
        (changed("jobs", 1, to=[]), "job 1 has no operation"),
        (changed("jobs", to=[]), "number of jobs"),
        (changed("jobs", 2, 1, 0, 0, to=3), "job 2, operation 1: machine 3 is out of range"),
        (changed("jobs", 2, 1, 0, 0, to=0.5), "machine 0.5 is out of range"),
        (changed("jobs", 0, 0, 0, 1, to=-1), "a time must be"),
        (changed("jobs", 0, 0, 0, 1, to=math.nan), "not nan"),
        (changed("jobs", 0, 0, 0, 1, to=math.inf), "not inf"),
        (changed("jobs", 0, 0, 0, 1, to=10**400), "too large"),
        (changed("jobs", 0, 0, 0, 1, to="six"), "expected a number"),
        (changed("jobs", 0, 0, 0, 1, to=True), "expected a number"),
        (changed("jobs", 0, 0, 0, to=[1, 2]), "listed twice"),
        (changed("jobs", 0, 0, 0, to=[1]), r"expected \[machine, time\]"),
        (changed("workers", 1, "efficiency", 2, to=None), "no worker can run machine 2"),
        (changed("workers", 1, "efficiency", 2, to=1.5), "at most max_efficiency"),
        (changed("workers", 1, "efficiency", to=[1]), "1 efficiencies for 3 machines"),
        (changed("workers", 0, "learning_rate", to=0), r"worker 0: learning_rate must be in \(0, 1\]"),
        (changed("experience_unit", to=0), "experience_unit must be"),
        (changed("machnes", to=3), "did you mean 'machines'"),
        (changed("machines", to=10**9), "between 1 and 100,000"),
        (changed("format", to="shoptune-instance/2"), "this release reads"),
    ],
)
def test_a_broken_instance_is_refused_with_its_place(document, message):
    with pytest.raises(InputError, match=message):
        from_json(document, "broken")
