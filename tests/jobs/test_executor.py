import gc
import multiprocessing
import os
import signal
import threading
from multiprocessing.connection import Connection
from multiprocessing.queues import SimpleQueue

from kinetics_cli.jobs.executor import KillableExecutor
from tests.support import needs_posix


def cut_replies_short(_argument):
    """Send the length of a long reply and none of its bytes, and then stand still."""
    (replies,) = (each for each in gc.get_objects() if type(each) is SimpleQueue)
    (pipe,) = (each for each in vars(replies).values() if isinstance(each, Connection) and each.writable)
    os.write(pipe.fileno(), (10**6).to_bytes(4, "big"))
    os.kill(os.getpid(), signal.SIGSTOP)


@needs_posix
def test_half_a_reply_from_a_killed_worker_does_not_hang_the_shutdown():
    before = set(multiprocessing.active_children())
    executor = KillableExecutor(1, cut_replies_short, "")
    executor.submit(int)
    (worker,) = set(multiprocessing.active_children()) - before
    os.waitid(os.P_PID, worker.pid, os.WSTOPPED)
    worker.kill()
    closing = threading.Thread(target=executor.shut_down_after_kill, daemon=True)
    closing.start()
    closing.join(30)
    assert not closing.is_alive()
