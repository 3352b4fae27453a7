import pytest
from support import write_study

from instances.errors import InputError
from studies.file.loading import load_study


def names(folder, files, lists):
    for path, time in files.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        shop = f"1 1 1\n1 1 1 {time}\n"
        if path.endswith(".json"):
            shop = f'{{"name": "shop", "machines": 1, "jobs": [[[[0, {time}]]]]}}'
        (folder / path).write_text(shop)
    study = load_study(write_study(folder, f'{lists}\nbudget.evaluations = 9\nsolvers = [{{ name = "ga" }}]'))
    return {instance.name: instance.option_time.item() for instance in study.all_instances}


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"e/la01.fjs": 1, "r/la01.fjs": 2, "r/la02.fjs": 3}, {"e/la01": 1, "r/la01": 2, "la02": 3}),
        ({"e/text/la01.fjs": 1, "r/text/la01.fjs": 2}, {"e/text/la01": 1, "r/text/la01": 2}),
        ({"e/la01.fjs": 1, "e/la01.txt": 2}, {"e/la01.fjs": 1, "e/la01.txt": 2}),
        ({"e/a.json": 1, "e/b.json": 2}, {"a/shop": 1, "b/shop": 2}),
        ({"e/la01.fjs": 1, "r/la01.fjs": 1}, {"la01": 1}),
        ({"e/la01.fjs": 1, "r/la01.fjs": 1, "v/la01.fjs": 2}, {"e/la01": 1, "v/la01": 2}),
    ],
)
def test_different_files_of_one_name_are_told_apart_by_their_paths(tmp_path, files, expected):
    assert names(tmp_path, files, 'instances = ["*/**/*.*"]') == expected


def test_so_are_a_training_instance_and_a_test_instance(tmp_path):
    lists = 'kind = "tune"\ninstances = ["train/*"]\ntest_instances = ["test/*"]'
    assert names(tmp_path, {"train/1.fjs": 1, "test/1.fjs": 2}, lists) == {"train/1": 1, "test/1": 2}


def test_a_name_that_the_user_gave_is_never_changed(tmp_path):
    files = {"e/la01.fjs": 1, "r/la01.fjs": 2}
    assert names(tmp_path, files, 'instances = [{ path = "e/*", name = "la01" }, "r/*"]') == {"la01": 1, "r/la01": 2}
    with pytest.raises(InputError, match="two different instances are named 'x'"):
        names(tmp_path, files, 'instances = [{ path = "e/*", name = "x" }, { path = "r/*", name = "x" }]')
