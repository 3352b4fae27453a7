"""What the frames compute from the stored runs."""

import pytest
from ledgers import SHOP, Scribe

from solver.criterion import rpd
from tracking.ledger.frames import brief_frame, runs_frame
from tracking.ledger.reader import StudyRecords


@pytest.mark.parametrize(("reference", "expected"), [(80.0, 25), (125.0, -20), (0.5, 19_900), (0.0, 10_000)])
def test_rpd_is_the_same_for_a_run_in_the_frames_and_in_sql(tmp_path, reference, expected):
    with Scribe(tmp_path) as scribe:
        scribe.solve([0, 1], makespan=100.0)
        scribe.solve([2], error="no licence")
        scribe.recorder.freeze_reference(SHOP.name, reference)
        records = StudyRecords(scribe.ledger, "study")
        assert rpd(100.0, reference) == expected
        assert records.totals()["mean_rpd"] == expected
        for runs in (runs_frame(records), brief_frame(records)):
            assert runs["rpd"].tolist() == pytest.approx([expected, expected, float("nan")], nan_ok=True)
