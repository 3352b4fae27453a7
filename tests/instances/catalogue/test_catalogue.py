import json
import shutil
import threading
from dataclasses import replace
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from support import free_port

from harness import extend, write_instance
from instances import catalogue
from instances.bounds.makespan import best_lower_bound
from instances.catalogue.fetching import address, fetch_entries, is_cached
from instances.errors import InputError
from instances.formats.json_format import from_json, to_json
from instances.formats.reading import read_instance
from instances.lookup import entries_to_fetch, load_instance, load_instances

MK01 = catalogue.entries()["mk01"]


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SHOPTUNE_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def mirror(tmp_path, monkeypatch, empty_cache):
    folder = tmp_path / "mirror" / MK01.source / "brandimarte"
    folder.mkdir(parents=True)
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "mirror")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        monkeypatch.setenv("SHOPTUNE_MIRROR", f"http://127.0.0.1:{server.server_port}")
        yield folder
        server.shutdown()


def test_the_sets():
    assert [len(catalogue.members(name)) for name in ("fjsp33", "paper", "workers30", "workers")] == [33, 33, 30, 402]


def test_every_public_file_has_its_fingerprint(public_data):
    instances = load_instances("set:fjsp33") + load_instances("set:workers30")
    assert [catalogue.identify(instance).name for instance in instances] == [instance.name for instance in instances]
    assert max(len(instance.option_time) for instance in instances) > 400_000
    spellings = [catalogue.identify(read_instance(path)).name for path in public_data.rglob("*.fjs")]
    with_setups = [entry.name for entry in catalogue.members("fattahi-setups")]
    assert sorted(spellings) == ["01a", *with_setups, "mk01", "mk06"]


def test_the_shops_with_setups_have_no_published_makespan_and_keep_their_setups_with_workers(public_data):
    shops = load_instances("set:fattahi-setups")
    assert len(shops) == 20
    assert {catalogue.identify(shop).best_known for shop in shops} == {None}
    assert shops[0].setup_time(1, (1, 1), (0, 1)) == 4
    assert load_instance("fattahi_setup_01-le").setups == shops[0].setups
    assert catalogue.identify(replace(shops[0], setups=None)).name == "sfjs01"


@pytest.mark.parametrize(
    ("folder", "given"),
    [
        ("fattahi-setups", "."),
        ("fattahi-setups", "fattahi-setups"),
        ("clone/data/fjsp_sdst/fattahi", "clone"),
        ("clone/data/fjsp_sdst/fattahi", "clone/data/fjsp_sdst/fattahi"),
    ],
)
def test_the_shops_with_setups_are_found_in_a_mirror_or_a_clone(tmp_path, folder, given):
    (tmp_path / folder).mkdir(parents=True)
    (tmp_path / folder / "Fattahi_setup_03.fjs").touch()
    assert [entry.name for entry in entries_to_fetch([], tmp_path / given)] == ["fattahi_setup_03"]


def test_a_mirror_serves_the_shops_with_setups_from_one_folder(public_data, mirror):
    shutil.copytree(public_data / "fattahi-setups", mirror.parents[1] / "fattahi-setups")
    assert load_instance("fattahi_setup_02").setups


def test_content_gives_the_best_known_makespan_and_a_name_does_not(stand_ins, tmp_path):
    write_instance(read_instance(stand_ins / MK01.source / MK01.path), tmp_path / "mine.json")
    assert catalogue.identify(read_instance(tmp_path / "mine.json")).best_known == 40
    (tmp_path / "mk01.txt").write_text("1 1\n1 1 0 5\n")
    assert catalogue.identify(read_instance(tmp_path / "mk01.txt")) is None


def test_a_download_is_verified_cached_and_mended(stand_ins, mirror, empty_cache):
    published = read_instance(shutil.copyfile(stand_ins / MK01.source / MK01.path, mirror / "mk01.txt"))
    assert load_instance("mk01").all_options() == published.all_options()
    next(empty_cache.rglob("mk01.txt")).write_text("damaged")
    assert load_instance("MK01").all_options() == published.all_options()
    (mirror / "mk01.txt").unlink()
    assert load_instance("mk01-le").workers == 3


def test_a_wrong_or_missing_download_is_refused_and_not_kept(mirror, empty_cache):
    with pytest.raises(InputError, match="HTTP 404"):
        load_instance("mk01")
    (mirror / "mk01.txt").write_text("1 1\n1 1 0 5\n")
    with pytest.raises(InputError, match="is not the published mk01"):
        load_instance("mk01")
    assert not [path for path in empty_cache.rglob("*") if path.is_file()]


def test_without_a_network_the_message_names_the_way_out(empty_cache, monkeypatch):
    monkeypatch.setenv("SHOPTUNE_MIRROR", f"http://127.0.0.1:{free_port()}")
    with pytest.raises(InputError, match="no connection.*fetch --from DIR"):
        load_instance("mk01")


def test_published_makespans_with_position_learning_attach_by_content(public_data):
    mine = json.loads(to_json(load_instance("mk01"))) | {"name": "mine"}
    mine["learning"] = {"learner": "machine", "experience": "count", "exponent": -0.2, "round_to": 0.01}
    assert catalogue.identify(from_json(mine, "")) == catalogue.find("mk01-pl2")
    assert from_json(mine, "").digest == load_instance("mk01-pl2").digest
    published = (public_data / "position_learning.csv").read_text().split()[1:]
    assert [entry.best_known for entry in catalogue.members("position-learning")] == [
        float(row.split(",")[2]) for row in published
    ]
    mine["learning"]["round_to"] = 0.1
    assert catalogue.identify(from_json(mine, "")) is None


def test_the_public_address_is_pinned_to_a_commit(monkeypatch):
    monkeypatch.delenv("SHOPTUNE_MIRROR")
    assert address(MK01).endswith(
        "/SchedulingLab/fjsp-instances/350c28ee848aba766f58e1629235915559ba6bab/brandimarte/mk01.txt"
    )
    assert address(catalogue.find("fattahi_setup_01")).endswith(
        "_Instances/eabe16a2ed7fcff06c8bb627a05023977121d5f1/data/fjsp_sdst/fattahi/Fattahi_setup_01.fjs"
    )


@pytest.mark.parametrize(("inside", "count"), [(".", 3), ("fjsp-instances", 3), ("fjsp-instances/brandimarte", 2)])
def test_fetching_from_a_folder(stand_ins, inside, count):
    entries = entries_to_fetch([], stand_ins / inside)
    assert len(entries) == count
    assert not is_cached(MK01)
    fetch_entries(entries, stand_ins / inside)
    assert is_cached(MK01)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("mk001", "did you mean 'mk01'"),
        ("set:papr", "did you mean 'paper'"),
        ("*.fjs", "matches no file"),
        ("a.fjs", "no such file"),
    ],
)
def test_unknown_names(tmp_path, source, message):
    with pytest.raises(InputError, match=message):
        load_instances(source, tmp_path)


def test_a_pattern_ignores_case(tmp_path):
    for name in ("B.FJS", "a.fjs"):
        (tmp_path / name).write_text("1 1 1.0\n1 1 1 5\n")
    assert {instance.name for instance in load_instances("*.fjs", tmp_path)} == {"a", "B"}


def test_a_job_shop_with_operators_is_measured_against_its_optimum(public_data):
    fetch_entries(catalogue.members("jobshop"), public_data)
    shops = load_instances("set:operators")
    assert [catalogue.identify(shop).name for shop in shops] == [shop.name for shop in shops]
    assert len(shops) == 32
    own = extend(public_data / "optalcp-benchmarks/benchmarks/jobshop/data/la19.txt", operators=6, name="mine")
    assert catalogue.identify(own).best_known == 906
    assert load_instance("la19-op7").workers == 7
    assert best_lower_bound(load_instance("la16-op12")) == 945  # that of la16
    assert catalogue.identify(load_instance("la19-op7")) is None
    assert not any(map(catalogue.find, ["la19-op0", "la19-op6-op6", "mk01-le-op2", "w-kacem3-op2"]))
