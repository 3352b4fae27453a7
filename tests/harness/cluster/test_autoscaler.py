"""Ray's own autoscaler, which here starts its nodes beside the head, on the loopback of a network namespace."""

import json

import pytest
from cluster import Cluster, can_make_namespaces
from processes import Driver, write_gated_study
from support import wait_for, write_study

ADDRESS = "127.0.0.1:6379"
HEAD_ID = "f" * 51 + "00000"  # the provider of local nodes expects this one
NODE = {"resources": {"CPU": 1, "object_store_memory": 10**8}, "node_config": {}, "min_workers": 0, "max_workers": 4}
CONFIG = {
    "cluster_name": "local",
    "max_workers": 4,
    "idle_timeout_minutes": 0.1,
    "provider": {
        "type": "external",  # by its own name, it needs a file of defaults that Ray's wheel lacks
        "module": "ray.autoscaler._private.fake_multi_node.node_provider.FakeMultiNodeProvider",
        "use_node_id_as_ip": True,
        "disable_node_updaters": True,
        "disable_launch_config_check": True,
        "launch_multiple": True,
        "head_node_id": HEAD_ID,
    },
    "available_node_types": {"ray.head.default": NODE | {"resources": {"CPU": 0}, "max_workers": 0}, "worker": NODE},
    "head_node_type": "ray.head.default",
    "file_mounts": {},
    "cluster_synced_files": [],
    **{f"{step}_commands": [] for step in ("initialization", "setup", "head_setup", "worker_setup")},
    **{f"{node}_start_ray_commands": [] for node in ("head", "worker")},
}
ENVIRONMENT = {
    "AUTOSCALER_UPDATE_INTERVAL_S": "1",
    "RAY_FAKE_CLUSTER": "1",
    "RAY_enable_autoscaler_v2": "1",
    "RAY_CLOUD_INSTANCE_ID": HEAD_ID,
    "RAY_OVERRIDE_NODE_ID_FOR_TESTING": HEAD_ID,
}


@pytest.mark.slow
def test_a_study_asks_for_nodes_up_to_its_cpus_and_gives_them_back_when_idle_and_at_the_end(tmp_path):
    if not can_make_namespaces():
        pytest.skip("needs root and iproute2, to make network namespaces")
    write_gated_study(tmp_path, ["a", "b", "none"])
    (tmp_path / "autoscaler.json").write_text(json.dumps(CONFIG))
    counts = []

    def nodes():
        counts.append(cluster.count(1, "raylet") - 1)
        return counts[-1]

    with Cluster(hidden=None) as cluster:
        cluster.env["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"  # despite its name, this keeps every node on loopback
        options = "--node-ip-address=127.0.0.1", "--include-dashboard=0"
        cluster.start_head(f"--autoscaling-config={tmp_path}/autoscaler.json", *options, env=ENVIRONMENT)
        with Driver(tmp_path, "--address", ADDRESS, "--cpus", "2", prefix=cluster.on(1), env=cluster.env) as driver:
            wait_for(lambda: nodes() == 2 and len(list(tmp_path.glob("*.reached"))) == 2, seconds=200)
            (tmp_path / "a.open").touch()
            wait_for(lambda: nodes() == 1)
            assert driver.runs() == 2
            (tmp_path / "b.open").touch()
            driver.finish()
        wait_for(lambda: nodes() == 0)
        assert max(counts) == 2

        # A need that the first node cannot meet is waited for, since the cluster can grow.
        solvers = '[{ name = "gated:solve" }, { name = "gated:solve", label = "late", resources.licence = 1 }]'
        write_study(tmp_path, f'instances = "gen-1x1-2"\nrepeats = 1\nbudget.evaluations = 1\nsolvers = {solvers}')
        with Driver(tmp_path, "--address", ADDRESS, "--cpus", "2", prefix=cluster.on(1), env=cluster.env) as driver:
            driver.wait_for_message("Waiting for a node with 1 core and 1 licence to join the cluster.")
