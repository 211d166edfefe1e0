import os
import signal
import time
from contextlib import closing

import pytest

from pts_engine import InputError
from pts_service.runtime.processes import MOST_IDLE_MB, Child, ChildPool
from tests.support.registry import wire


def test_a_child_that_dies_while_idle_is_replaced_and_fails_no_call():
    child = Child()
    first = child.call(os.getpid)
    os.kill(first, signal.SIGKILL)
    os.waitid(os.P_PID, first, os.WEXITED | os.WNOWAIT)
    assert child.call(os.getpid) != first
    child.stop()


def test_a_childs_memory_error_reaches_its_parent():
    child = Child()
    with pytest.raises(MemoryError):
        child.call(bytearray, 2**60)
    child.stop()


def test_a_backtest_ends_at_its_time_limit(tmp_path):
    with (
        closing(wire(tmp_path, backtest_time_limit_seconds=0.3)) as services,
        pytest.raises(InputError, match=r"limit of 0\.3 s.*pts evaluate"),
    ):
        services.backtesters.run(time.sleep, 60)


HELD = []


def hold(megabytes):
    HELD.append(b"x" * megabytes * 2**20)
    return os.getpid()


def test_a_child_is_kept_for_the_next_call_unless_it_has_grown_large():
    pool = ChildPool("calls", waiting=0)
    try:
        first, second, third = (pool.run(hold, size) for size in (1, MOST_IDLE_MB, 1))
    finally:
        pool.close()
    assert first == second != third
