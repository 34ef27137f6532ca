"""One live run to a directory. The system drops the lock when its process dies, so a dead run never blocks."""

import fcntl
import os
import socket
import time
import uuid
from pathlib import Path

from qecsplit.errors import InputError

LOCK_FILE = "run.lock"
_TRIES = 20


def is_locked(directory: Path) -> bool | None:
    """None where the file system has no locks."""
    try:
        with (directory / LOCK_FILE).open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except FileNotFoundError:
        return False
    except OSError:
        return None
    return False


class Lock:
    """Locks fail, or hold on one node only, on some cluster file systems. There the last run to start wins."""

    def __init__(self, directory: Path) -> None:
        self._directory, self._path = directory, directory / LOCK_FILE
        self._owner = f"process {os.getpid()} on {socket.gethostname()}\n{uuid.uuid4()}\n".encode()
        self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            self._acquire()
            os.pwrite(self._descriptor, self._owner, 0)
            os.ftruncate(self._descriptor, len(self._owner))
            os.fsync(self._descriptor)
        except BaseException:
            self.release()
            raise

    def _acquire(self) -> None:
        for _ in range(_TRIES):
            try:
                fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return
            except BlockingIOError:
                time.sleep(0.1)  # a reader holds it for an instant, and a killed rank takes a moment to die
            except OSError:
                return
        raise self._in_use()

    def _in_use(self) -> InputError:
        owner = self._path.read_text(errors="replace").partition("\n")[0]
        return InputError(f"{self._directory} is in use by another run ({owner}); wait, or choose another --output")

    def confirm(self) -> None:
        try:
            owner = self._path.read_bytes()
        except OSError:
            return
        if owner != self._owner:
            raise self._in_use()

    def release(self) -> None:
        os.close(self._descriptor)
