"""A workspace on a shared disk whose locks are local to each machine: one runs a study, and another looks at it."""

import json
import os
import re
import signal
import subprocess
import time
import urllib.request

import pytest
from cluster import Machine, can_make_machines
from processes import Driver, nap_study
from support import COMMAND, assert_mirrored, free_port, shoptune, wait_for, write_study

import harness

pytestmark = pytest.mark.slow


@pytest.fixture
def machines(tmp_path):
    if not can_make_machines():
        pytest.skip("needs root and bindfs, to mount one folder on two machines")
    write_study(tmp_path, nap_study(5000))
    with Machine("compute", tmp_path) as compute, Machine("login", tmp_path) as login:
        yield compute, login


def status(machine, folder):
    [study] = json.loads(shoptune("status", "--json", cwd=folder, prefix=machine.prefix).stdout)
    return study


def started(driver, machine, folder):
    driver.wait_for_message("Starting Ray")
    wait_for(lambda: status(machine, folder)["runs"])
    driver.descendants()


def end_study(machine, folder, runs):
    """Cuts it down to so many runs, and returns how many of them had to be solved."""
    write_study(folder, nap_study(runs))
    done = shoptune("run", "study.toml", "--json", cwd=folder, prefix=machine.prefix)
    return json.loads(done.stdout)["solved"]


def test_no_command_harms_a_running_study_and_after_a_kill_nothing_is_lost(machines, tmp_path):
    compute, login = machines
    log = tmp_path / "shoptune-work" / "results.db-wal"
    with Driver(tmp_path, "--cpus", "1", prefix=compute.prefix) as driver:
        started(driver, compute, tmp_path)
        inode = log.stat().st_ino
        for command in (
            ["run", "study.toml"],
            ["export", "study", "--out", "runs.csv"],
            ["report", "study"],
            ["sync"],
            ["delete", "study", "--yes"],
        ):
            assert "is in use on compute" in shoptune(*command, cwd=tmp_path, prefix=login.prefix, code=2).stderr
        solved = status(compute, tmp_path)["runs"]
        time.sleep(2)
        seen = status(login, tmp_path)
        assert (seen["state"], seen["runs"] >= solved) == ("running", True)
        assert log.stat().st_ino == inode
        solved = status(compute, tmp_path)["runs"]
        driver.process.kill()
        driver.finish(-signal.SIGKILL)
    after = status(login, tmp_path)
    assert (after["state"], after["runs"] >= solved) == ("interrupted", True)
    assert end_study(login, tmp_path, after["runs"] + 3) == 3
    assert_mirrored(tmp_path / "shoptune-work", "study", harness.export("study", tmp_path / "shoptune-work"))


def test_the_live_page_follows_a_study_on_another_machine_and_outlasts_it(machines, tmp_path):
    compute, login = machines
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    said = tmp_path / "ui.log"

    def page():
        return direct.open(address, timeout=60).read().decode()

    with Driver(tmp_path, "--cpus", "1", prefix=compute.prefix) as driver, said.open("w") as log:
        started(driver, login, tmp_path)
        command = [*login.prefix, *COMMAND, "ui", "study", "--no-browser", "--port", str(free_port())]
        with subprocess.Popen(command, cwd=tmp_path, stdout=log, stderr=log) as ui:
            try:
                address = wait_for(lambda: re.search(r"Live: (\S+)", said.read_text()))[1]
                first = page()
                assert "compute" in first
                wait_for(lambda: page() != first, seconds=30)
                driver.process.terminate()
                driver.finish(143)
                wait_for(lambda: "interrupted" in page())
                assert end_study(compute, tmp_path, status(compute, tmp_path)["runs"] + 2) == 2
                wait_for(lambda: "finished" in page())
            finally:
                ui.send_signal(signal.SIGINT)
    assert "Traceback" not in said.read_text()


def test_a_suspended_driver_that_wakes_after_a_takeover_spoils_nothing(machines, tmp_path):
    compute, login = machines
    with Driver(tmp_path, "--cpus", "1", prefix=compute.prefix) as driver:
        started(driver, login, tmp_path)
        family = [driver.process.pid, *(process.pid for process in driver.descendants())]
        for pid in family:
            os.kill(pid, signal.SIGSTOP)
        runs = status(login, tmp_path)["runs"] + 5
        assert end_study(login, tmp_path, runs) == 5
        for pid in family:
            os.kill(pid, signal.SIGCONT)
        # SQLite maps the log's index into memory. If the system notices first that this file is gone, it sends SIGBUS.
        if driver.process.wait(300) == -signal.SIGBUS:
            driver.finish(-signal.SIGBUS)
        else:
            assert "another machine took it over" in driver.finish(1)
    for machine in machines:
        after = status(machine, tmp_path)
        assert (after["state"], after["runs"]) == ("finished", runs)
    assert_mirrored(tmp_path / "shoptune-work", "study", harness.export("study", tmp_path / "shoptune-work"))
