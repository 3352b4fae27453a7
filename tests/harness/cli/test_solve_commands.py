import json

from support import shoptune


def test_check_gives_the_makespan_of_exact_durations(tmp_path):
    length = 1 - 9e-7
    rows = [{"job": 0, "operation": n, "machine": 0, "start": n * length, "end": (n + 1) * length} for n in range(2000)]
    chain = {"format": "shoptune-instance/1", "name": "chain", "machines": 1, "jobs": [[[[0, 1]]] * 2000]}
    (tmp_path / "chain.json").write_text(json.dumps(chain))
    (tmp_path / "shaved.json").write_text(json.dumps({"operations": rows}))
    done = shoptune("check", "chain.json", "shaved.json", cwd=tmp_path)
    assert (done.stdout, "1999.9982" in done.stderr) == ("valid, makespan 2000\n", True)
    assert json.loads(shoptune("check", "chain.json", "shaved.json", "--json", cwd=tmp_path).stdout)["makespan"] == 2000
