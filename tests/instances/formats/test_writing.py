"""Writing each text format, and Taillard's matrices."""

import pytest
from hypothesis import given
from shops import shops

from harness import InputError, generate, load_instance
from instances.formats.writing import WRITERS, check_fits
from instances.lookup import load_instances

FLOW = "number of jobs, number of machines, initial seed, upper bound and lower bound :\n 3 2 8736 19 17\n"
FLOW += "processing times :\n 5 6 7\n 1 2 3\n"


@given(shops())
def test_what_is_written_reads_back_the_same(tmp_path_factory, instance):
    path = tmp_path_factory.mktemp("written") / "shop"
    for form, writer in WRITERS.items():
        if writer.fits(instance):
            path.write_text(writer.text(instance))
            assert load_instance(path, form).fingerprint == instance.fingerprint


def test_a_format_that_would_lose_something_is_refused():
    with pytest.raises(InputError, match="fjsp cannot hold gen-3x3-1 .*these can: json$"):
        check_fits(generate(3, 3), "fjsp")


def test_a_generated_flow_shop_has_its_stages(tmp_path):
    hybrid, plain = generate(4, 6, flow=2), generate(5, 3, flow=1, learning=False)
    for job in hybrid.all_options():
        assert [{option.machine for option in options} for options in job] == [{0, 1}, {2, 3}, {4, 5}]
    (tmp_path / "bare.txt").write_text(WRITERS["taillard"].text(plain))
    assert load_instance(tmp_path / "bare.txt").digest == plain.digest
    with pytest.raises(InputError, match="multiple"):
        generate(4, 5, flow=2)


def test_taillards_files_hold_several_shops_with_a_row_for_each_machine(tmp_path):
    (path := tmp_path / "tai.txt").write_text(FLOW + FLOW.replace("5 6 7", "9 9 9"))
    first, second = load_instances(str(path))
    assert (first.name, second.name, second.options(0, 0)) == ("tai-1", "tai-2", [(0, None, 9)])
    assert first.all_options()[1] == [[(0, None, 6)], [(1, None, 2)]]
    path.write_text(FLOW[:-3])
    with pytest.raises(InputError, match="line 2: the file is cut off"):
        load_instance(path)


def test_taillards_job_shops_have_a_row_for_each_job(tmp_path):
    (path := tmp_path / "ta.txt").write_text(
        "Nb of jobs, Nb of Machines\n2 2 84 39 9 9\nTimes\n5 6\n1 2\nMachines\n2 1\n1 2\n"
    )
    assert load_instance(path).all_options()[0] == [[(1, None, 5)], [(0, None, 6)]]


def test_half_a_job_shop_is_not_taken_for_a_flow_shop(tmp_path):
    (path := tmp_path / "cut.txt").write_text("4 2\n0 5 1 6\n1 7 0 8\n")
    with pytest.raises(InputError, match="cut off"):
        load_instance(path)
