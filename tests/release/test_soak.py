import pytest

from benchmarks.service.chaos import VICTIMS
from benchmarks.service.soak import soak


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_no_job_is_lost_or_finished_twice_under_random_kills(lab):
    account, kills = soak(lab, jobs=200, clients=16, kills=len(VICTIMS), seed=0, seconds=400, lease_seconds=5)
    assert set(kills) == set(VICTIMS)
    assert account.is_clean(jobs=200), account
