import json

import pandas as pd
import pytest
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


@pytest.mark.parametrize("name", ["plan.csv", "plan.XLSX"])
def test_a_plan_comes_back_in_the_users_words_and_is_checked(tmp_path, name):
    (tmp_path / "shop.csv").write_text("job,operation,machine,time,due\nshaft,10,saw,5,9\nshaft,20,lathe,7,9\n")
    shoptune("solve", "shop.csv", "--solver", "ga", "--evaluations", 100, "--out", name, cwd=tmp_path)
    plan = (pd.read_csv if name.endswith("csv") else pd.read_excel)(tmp_path / name)
    rows = plan[["job", "machine", "start", "end", "lateness"]].to_numpy().tolist()
    assert rows == [["shaft", "saw", 0, 5, 3], ["shaft", "lathe", 5, 12, 3]]
    assert shoptune("check", "shop.csv", name, cwd=tmp_path).stdout == "valid, makespan 12\n"
