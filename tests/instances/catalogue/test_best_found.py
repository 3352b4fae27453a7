from support import ROOT, write_study

import harness
from instances import catalogue
from instances.bounds.makespan import best_lower_bound
from instances.catalogue.best_found import _by_fingerprint, best_found
from instances.catalogue.fetching import is_cached
from studies.file.loading import load_study

SCHEDULES = {path.stem: path for path in ROOT.glob("benchmarks/best-found/*.json")}


def test_every_makespan_has_its_valid_schedule_and_its_line_in_the_docs(public_data):
    page = (ROOT / "docs" / "best-found.md").read_text()
    listed = [
        line.split(",")[0] for line in (ROOT / "instances" / "catalogue" / "best_found.csv").read_text().split()[1:]
    ]
    assert set(listed) == set(SCHEDULES) > {entry.name for entry in catalogue.members("paper")}
    for name, path in SCHEDULES.items():
        entry, schedule = catalogue.find(name), harness.read_schedule(path)
        assert schedule.makespan < (entry.best_known or float("inf"))
        assert f"`shoptune check {name} {path.relative_to(ROOT)}`" in page
        if name.startswith("mfjs") and not is_cached(entry):
            continue  # the tests' copy of the public instances need not hold Fattahi's
        instance = harness.load_instance(name)
        assert harness.check(instance, schedule) == []
        assert best_lower_bound(instance) <= schedule.makespan == best_found(instance)


def test_a_study_chooses_them_and_content_decides(cached_stand_ins, tmp_path, monkeypatch):
    for name in ("mk01-le", "mk02-le"):
        monkeypatch.setitem(_by_fingerprint(), harness.load_instance(name).fingerprint, 47.5)
    text = """instances = [
    "mk01", "mk02-le", { path = "mk01-le", name = "mine" }, { path = "gen-3x3-1", name = "mk03-le" }
]
budget = { seconds = 1 }
solvers = { name = "memetic" }
references = { mk02-le = 30 }
"""
    plain = load_study(write_study(tmp_path, text)).references
    chosen = load_study(write_study(tmp_path, text + "use_best_found = true")).references
    assert [reference.source for reference in plain.values()] == ["published", "given", "study", "study"]
    assert [reference.source for reference in chosen.values()] == ["published", "given", "found", "study"]
    assert chosen["mine"].value == 47.5
