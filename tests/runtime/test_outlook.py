"""What a status says of the future."""

import pytest

from cellctl.runtime.telemetry.status import status
from tests.runtime.rig import Rig


def test_the_next_job_counts_down_through_a_run_by_hand(tmp_path):
    rig = Rig(tmp_path, mode="operator")
    while (told := status(rig.run(20).scanner, "", 1, None)).run is None or told.job.planned_s < 40:
        if told.instruction:
            rig.scanner.virtual_plc.confirm(rig.scanner.step.state, told.instruction.seq, None)
    later = status(rig.run(15).scanner, "", 1, None)
    assert later.next_jobs[0].in_s == pytest.approx(told.next_jobs[0].in_s - 15)
