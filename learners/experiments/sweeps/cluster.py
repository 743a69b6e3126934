"""A Dask cluster as a sweep's workers.

Each job is tied to a free thread of one worker. Left to itself, Dask queues jobs behind each
other, and when a worker dies it blames all that were waiting there.
"""

import contextlib
import dataclasses
import functools
import hashlib
import logging
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import learners
import lmmg_envs
from learners.experiments.runs.run import versions
from learners.experiments.sweeps.jobs import Failure, Job, Played, do_job
from learners.experiments.sweeps.workers import WorkerLost, Workers, outcome_of
from lmmg_envs.errors import InputError, InputNote, shown
from lmmg_envs.support.extras import missing_extra
from lmmg_envs.support.storage import digest

_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.5


class ClusterLost(RuntimeError):
    """The scheduler is gone."""


@dataclass
class _Worker:
    threads: int
    jobs: dict[Future[Any], bool] = field(default_factory=dict)  # and whether each is alone
    game_files: dict[str, Any] = field(default_factory=dict)  # Dask's handles, by name

    def has_room(self, alone: bool) -> bool:
        return len(self.jobs) < (1 if alone else self.threads) and not any(self.jobs.values())


class DaskWorkers(Workers):
    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise missing_extra("--scheduler needs Dask", "cluster") from None
        if not address.strip():  # Dask would start a cluster of its own
            raise InputError("--scheduler is empty")
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"no Dask scheduler answers at {shown(address)}: {error}") from None
        self._address = address
        self._workers: dict[str, _Worker] = {}
        self._refused: dict[str, str] = {}  # and why
        self._out: dict[Future[Any], _Worker] = {}
        self._demand: Any = None
        try:
            self._take_stock()
            self._refuse_other_versions()
        except BaseException:
            self.close()
            raise

    def has_room(self, alone: bool) -> bool:
        return any(worker.has_room(alone) for worker in self._workers.values())

    def submit(self, job: Job, alone: bool) -> Future[Any]:
        free = (address for address, worker in self._workers.items() if worker.has_room(alone))
        address = min(free, key=lambda address: len(self._workers[address].jobs))
        worker = self._workers[address]
        with self._connected():
            try:
                game_file = self._game_file(job, address)
            except (OSError, KeyError):  # the worker has just gone
                future: Future[Any] = Future()
                future.set_exception(WorkerLost())
            else:
                executor = self._client.get_executor(pure=False, workers=[address])
                bare = dataclasses.replace(job, game_file=None)
                future = executor.submit(_do_job_with, bare, game_file)
        worker.jobs[future], self._out[future] = alone, worker
        return future

    def completed(self) -> set[Future[Any]]:
        if not self._out:
            time.sleep(_POLL_SECONDS)
        wait(self._out, timeout=_POLL_SECONDS, return_when=FIRST_COMPLETED)
        known = {*self._refused}
        self._take_stock()
        if not self._workers:
            self._refuse_other_versions()
        for address in self._refused.keys() - known:
            warnings.warn(f"{self._refused[address]}, and gets no job", InputNote, stacklevel=2)
        return {future for future in self._out if future.done()}

    def result(self, future: Future[Any]) -> Played | Failure:
        from distributed import KilledWorker

        del self._out.pop(future).jobs[future]
        with self._connected():
            losses = (CancelledError, KilledWorker, WorkerLost)
            if future.cancelled() or isinstance(future.exception(), losses):
                raise WorkerLost
            return outcome_of(future)

    def close(self) -> None:
        # Closing a client that is trying to reconnect logs a traceback, though nothing is amiss.
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
        with contextlib.suppress(OSError):
            self._client.close(timeout=_CONNECT_SECONDS)

    def _take_stock(self) -> None:
        """Give up the jobs of workers that have gone, and ask new ones for their version."""
        with self._connected():
            threads = self._client.nthreads()
            for address in self._workers.keys() - threads:
                for future in self._workers.pop(address).jobs:
                    future.cancel()
            self._refused = {k: why for k, why in self._refused.items() if k in threads}
            if new := sorted(threads.keys() - self._workers - self._refused.keys()):
                answers = self._client.run(_build, workers=new, on_error="return")
                for address, answer in answers.items():
                    self._admit(address, threads[address], answer)
            if not threads and (self._demand is None or self._demand.done()):
                self._demand = self._client.submit(int, pure=False)  # wakes an adaptive cluster
                warnings.warn("the cluster has no workers; waiting for one", InputNote, 2)

    def _admit(self, address: str, threads: int, answer: str | BaseException) -> None:
        if answer == _build():
            self._workers[address] = _Worker(threads)
        elif not isinstance(answer, OSError):  # which means that it is going, or is asked again
            has = answer if isinstance(answer, str) else f"another version, or none ({answer})"
            self._refused[address] = f"this is lmmg {_build()}, but the worker {address} has {has}"

    def _refuse_other_versions(self) -> None:
        for why in self._refused.values():
            raise InputError(f"{why}. Install the same version there, and restart the worker")

    def _game_file(self, job: Job, address: str) -> Any:
        """A handle on the job's game file, which is sent to each worker once."""
        if job.game_file is None:
            return None
        sent, name = self._workers[address].game_files, job.config.game
        if name not in sent or sent[name].status != "finished":
            sent[name] = self._client.scatter(
                job.game_file, workers=[address], hash=False, direct=False, timeout=_CONNECT_SECONDS
            )
        return sent[name]

    @contextlib.contextmanager
    def _connected(self) -> Iterator[None]:
        lost = ClusterLost(f"lost the Dask scheduler at {self._address}")
        if self._client.status != "running":
            raise lost
        try:
            yield
        except (OSError, RuntimeError, AttributeError) as error:
            if isinstance(error, OSError) or self._client.status != "running":
                raise lost from error
            raise


def _do_job_with(job: Job, game_file: bytes | None) -> Played | Failure:
    return do_job(dataclasses.replace(job, game_file=game_file))


@functools.cache
def _build() -> str:
    """This lmmg's version and a digest of its code, since many commits share one version."""
    sources = {
        path.relative_to(root.parent).as_posix(): _source_hash(path)
        for root in (Path(lmmg_envs.__file__).parent, Path(learners.__file__).parent)
        for path in root.rglob("*.py")
        if all(part.isidentifier() for part in path.relative_to(root).with_suffix("").parts)
    }
    return f"{versions().get('lmmg', lmmg_envs.__version__)} (code {digest(sources)[:8]})"


def _source_hash(path: Path) -> str:
    """The same whichever line endings a checkout has."""
    return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()
