"""An edit of an instance reaches the results and the report."""

import pytest
from support import write_study

import harness

STUDY = 'instances = {}\nrepeats = 1\nbudget.evaluations = 200\nsolvers = [{{ name = "ga" }}]\n'
TABLE = "job,operation,machine,time\nA,1,{},3\nA,2,mill,4\n"

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("shared_ray")]


def test_a_corrected_name_reaches_the_report_and_solves_nothing_again(tmp_path):
    def drawn(study):
        result = harness.run_study(write_study(tmp_path, STUDY.format('["shop.csv"]'), study), tmp_path, quiet=True)
        page = harness.report(study, tmp_path, quiet=True)
        charts = "".join(path.read_text() for path in page.parent.glob("figures/*.svg"))
        assert harness.replay(study, workspace=tmp_path).instance.names.machines[0] in charts
        return result.solved, "lahte" in charts, "lathe" in charts

    (tmp_path / "shop.csv").write_text(TABLE.format("lahte"))
    assert drawn("old") == (1, True, False)
    (tmp_path / "shop.csv").write_text(TABLE.format("lathe"))
    assert drawn("new") == (0, False, True)
    assert harness.replay("old", workspace=tmp_path).instance.names.machines[0] == "lahte"
    assert drawn("old") == (0, False, True)


def test_shops_that_differ_by_an_idle_worker_have_their_own_runs(tmp_path):
    jobs = [[[(0, 0, 4), (0, 1, 4)]], [[(1, 0, 4), (1, 1, 4)]]]
    for workers in (2, 3):
        shop = harness.Instance.from_jobs(f"idle-{workers}", 2, jobs, workers)
        harness.write_instance(shop, tmp_path / f"{shop.name}.json")
    study = write_study(tmp_path, STUDY.format('["idle-*.json"]') + 'objective = "worker_balance"')
    values = harness.run_study(study, tmp_path, quiet=True).runs["value"]
    assert values.tolist() == pytest.approx([0, 32 / 3])


def test_a_program_that_reads_names_is_warned_of_and_can_declare_it(tmp_path):
    def run(machine, more=""):
        (tmp_path / "shop.csv").write_text(TABLE.format(machine))
        command = '["sh", "-c", "grep -q lathe $0 && echo 20 || echo 10", "{instance}"]'
        text = 'instances = ["shop.csv"]\nrepeats = 1\nbudget.evaluations = 1\n'
        study = write_study(tmp_path, f'{text}[[solvers]]\nname = "grep"\ncommand = {command}\nresult = "(.+)"\n{more}')
        warned = "reads_names" in str(harness.plan_study(study, tmp_path)["warnings"])
        return warned, harness.run_study(study, tmp_path, quiet=True).runs["makespan"].item()

    assert run("lahte") == (False, 10)
    assert run("lathe") == (True, 10)
    assert run("lathe", "reads_names = true") == (False, 20)
    assert run("lahte", "reads_names = true") == (False, 10)
