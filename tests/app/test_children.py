import os

from pts_service.runtime.processes import MOST_IDLE_MB, ChildPool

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
