"""Running a function of one trial over many trials, on every core or every accelerator."""

import functools
import os
import queue
import threading
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent import futures
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend import core
from jaxtyping import UInt32

from jgt import checks
from jgt.arrays import bucket
from jgt.errors import InputError
from jgt.model import random
from jgt.schemes.base import typed

T = TypeVar("T")
R = TypeVar("R")
# JAX publishes no type for a device.
Device: TypeAlias = Any
# The key of `random.seed_key`, which the keys of trials are folded from.
Seed = UInt32[np.ndarray, "2"]

DEVICES = ("auto", "cpu", "gpu")
MAX_CHUNK_TRIALS = 2048

# A CPU chunk is this many samples: about a tenth of a second, and so little lost to a kill.
_CPU_CHUNK_SAMPLES, _CPU_CHUNK_TRIALS = 128_000, 512
# The memory of a GPU that does not tell its own.
_DEFAULT_MEMORY = 8 * 2**30
# Jobs that share a kernel wait for one compile, so a GPU takes on this many jobs for each core.
_GPU_THREADS_PER_CORE = 4
_UNWANTED_PASSES = (
    # Each core runs whole trials, so one trial should not be spread over XLA's threads.
    "cpu-parallel-task-assigner",
    # It counts in windows of 32, which is several times slower. See `arrays.total`.
    "tree_reduction_rewriter",
    # What it moves out of a loop is compiled on its own, which costs more than it saves.
    "while-loop-invariant-code-motion",
)
# Executables are shared between threads, and each is compiled by the first that needs it.
_kernels: dict[Hashable, futures.Future] = {}
_kernels_lock = threading.Lock()


def num_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


_compilers = threading.Semaphore(num_cores())


def local_devices(device: str = "auto") -> list[Device]:
    checks.one_of("device", device, DEVICES)
    try:
        return jax.local_devices(backend=None if device == "auto" else device)
    except RuntimeError:
        raise InputError(
            f"device {device!r} was asked for, but JAX finds none; install jgt[cuda12] or "
            "jgt[cuda13] and check the driver, or use --device=cpu"
        ) from None


def chunk_trials(n: int, platform: str) -> int:
    """The most trials that are run, and stored, in one piece."""
    if platform != "cpu":
        return MAX_CHUNK_TRIALS
    # Each call maps its working memory anew, which a few large trials should share.
    least = np.clip(2_000_000 // n, 1, 8)
    return int(np.clip(_CPU_CHUNK_SAMPLES // n, least, _CPU_CHUNK_TRIALS))


def kernel(
    function: Callable[..., T], width: int, capacity: int, platform: str = "cpu"
) -> Callable[..., T]:
    """`function(trial_key, *args)` for `count` trials from `first` on, `width` at a time.

    The count is traced, so a short chunk needs no compile of its own. Rows past it are junk.
    """
    num_steps = -(-capacity // width)

    def run(key: random.Key, first: jax.Array, count: jax.Array, *args: Any) -> T:
        def one(trial: jax.Array) -> T:
            return function(random.fold(key, trial), *args)

        # Tracing is slow enough to matter, so the shapes and the loop share one trace.
        several = jax.jit(
            lambda trial: (
                jax.tree.map(lambda x: jnp.asarray(x)[None], one(trial))
                if width == 1 and platform == "cpu"
                else jax.vmap(one)(trial + jnp.arange(width, dtype=jnp.int32))
            )
        )

        def step(index: jax.Array, rows: T) -> T:
            fresh = several(first + index * width)
            return jax.tree.map(
                lambda old, new: lax.dynamic_update_index_in_dim(old, new, index, 0), rows, fresh
            )

        shapes = jax.eval_shape(several, first)
        rows = jax.tree.map(lambda x: jnp.zeros((num_steps, *x.shape), x.dtype), shapes)
        rows = lax.fori_loop(jnp.int32(0), (count + width - 1) // width, step, rows)
        return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), rows)

    return run


def compiler_options(platform: str) -> dict[str, Any] | None:
    if platform != "cpu":
        return None
    return {
        "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
        "xla_disable_hlo_passes": ",".join(_UNWANTED_PASSES),
        # XLA stops at 256 bits unless asked; a CPU without wider vectors ignores the wish.
        "xla_cpu_prefer_vector_width": 512,
    }


def _shapes(args: tuple) -> Hashable:
    leaves, structure = jax.tree.flatten(args)
    return structure, *((x.shape, x.dtype) for x in leaves)


def compiled(
    function: Callable, width: int, capacity: int, device: Device, args: tuple
) -> jax.stages.Compiled:
    signature = function, width, capacity, device, _shapes(args)
    mine: futures.Future = futures.Future()
    with _kernels_lock:
        shared = _kernels.setdefault(signature, mine)
    if shared is mine:
        try:
            with _compilers:
                lowered = jax.jit(kernel(function, width, capacity, device.platform)).lower(*args)
                mine.set_result(lowered.compile(compiler_options(device.platform)))
        except BaseException as error:
            del _kernels[signature]
            mine.set_exception(error)
    return shared.result()


class Worker:
    """Runs chunks on one device, narrowing its batches when the device runs out of memory.

    Threads that share a worker compile side by side, and take turns to run.
    """

    def __init__(self, device: Device, width: int | None = None) -> None:
        self.device = device
        self._asked_width = width
        self._widths: dict[Hashable, int] = {}
        self._capacities: dict[Hashable, int] = {}
        self._sizing, self._turn = threading.Lock(), threading.Lock()

    def _first_width(self, function: Callable, args: tuple) -> int:
        """One trial at a time suits a CPU's caches; a GPU wants as many as fit its memory."""
        if self._asked_width or self.device.platform == "cpu":
            return self._asked_width or 1
        memory = (self.device.memory_stats() or {}).get("bytes_limit", _DEFAULT_MEMORY)
        return gpu_width(function, args, memory)

    def run(self, function: Callable[..., T], args: tuple, key: Seed, trials: range, n: int) -> T:
        """NumPy results with one row per trial. `n` is the size of a trial, in samples."""
        # The key is committed to the device, and takes the computation there.
        key, args, pieces = jax.device_put(key, self.device), typed(args), []
        kind, capacity = (function, _shapes(args)), chunk_trials(n, self.device.platform)
        with self._sizing:
            if kind not in self._widths:
                self._widths[kind] = self._first_width(function, args)
        if self.device.platform != "cpu":
            # A batch computes all its lanes, wanted or not, but that costs less than a compile.
            capacity = max(min(capacity, bucket(len(trials))), self._capacities.get(kind, 1))
            self._capacities[kind] = capacity
        for first in trials[::capacity]:
            count = min(capacity, trials.stop - first)
            chunk = key, np.int32(first), np.int32(count), *args
            rows = self._run(function, kind, capacity, chunk)
            pieces.append(jax.tree.map(lambda x, count=count: x[:count], rows))
        return concatenate(pieces)

    def _run(self, function: Callable[..., T], kind: Hashable, capacity: int, args: tuple) -> T:
        while True:
            width = min(self._widths[kind], capacity)
            try:
                executable = compiled(function, width, capacity, self.device, args)
                with self._turn:
                    return jax.device_get(executable(*args))
            # Once an executable has run, JAX calls it by a faster way that raises `ValueError`.
            except (jax.errors.JaxRuntimeError, ValueError) as error:
                if "RESOURCE_EXHAUSTED" not in str(error):
                    raise
                if width == 1:
                    raise InputError(
                        f"one trial does not fit the memory of {self.device}; lower n"
                    ) from None
                self._widths[kind] = width // 2


def gpu_width(function: Callable, args: tuple, memory: int) -> int:
    """The widest power of two whose trials should fill at most three quarters of `memory`."""
    traced = jax.make_jaxpr(function)(random.seed_key(0), *args)
    fitting = 3 * memory // max(4 * _greatest_step(traced.jaxpr), 1)
    return min(1 << max(fitting.bit_length() - 1, 0), MAX_CHUNK_TRIALS)


def _greatest_step(program: core.Jaxpr) -> int:
    """The most bytes that one operation takes and gives, which is about all that a trial holds."""
    sizes = [0]
    for step in program.eqns:
        arrays = (variable.aval for variable in (*step.invars, *step.outvars))
        sizes.append(
            sum(x.size * x.dtype.itemsize for x in arrays if isinstance(x, jax.core.ShapedArray))
        )
        sizes += map(_greatest_step, core.jaxprs_in_params(step.params))
    return max(sizes)


def concatenate(pieces: list[T]) -> T:
    return jax.tree.map(lambda *parts: np.concatenate(parts), *pieces)


class Workers:
    """One worker per core on a CPU, and one per device elsewhere."""

    def __init__(self, device: str = "auto", width: int | None = None) -> None:
        devices = local_devices(device)
        if devices[0].platform == "cpu" and len(devices) == 1:
            devices = devices * num_cores()
        self.platform = devices[0].platform
        self.description = f"{len(devices)} x {devices[0].device_kind}"
        self.num_workers = len(devices)
        threads = (
            1 if self.platform == "cpu" else -(-_GPU_THREADS_PER_CORE * num_cores() // len(devices))
        )
        self._all = [Worker(device, width) for device in devices] * threads

    def close(self) -> None:
        """Local workers hold nothing between calls."""

    def as_completed(
        self, work: Callable[[Worker, T], R], tasks: Iterable[T]
    ) -> Iterator[tuple[T, R]]:
        """Yields each task with its result. Only a few tasks are in flight at a time."""
        idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
        for worker in self._all:
            idle.put(worker)

        def run(task: T) -> tuple[T, R]:
            worker = idle.get()
            try:
                return task, work(worker, task)
            finally:
                idle.put(worker)

        pool, running = futures.ThreadPoolExecutor(len(self._all)), set()
        try:
            for task in tasks:
                running.add(pool.submit(run, task))
                if len(running) >= 4 * len(self._all):
                    done, running = futures.wait(running, return_when=futures.FIRST_COMPLETED)
                    yield from (future.result() for future in done)
            yield from (future.result() for future in futures.as_completed(running))
        finally:
            pool.shutdown(cancel_futures=True)

    def chunk_size(self, n: int, num_trials: int) -> int:
        """Small enough to give every worker a part of even one job."""
        size = min(chunk_trials(n, self.platform), -(-num_trials // self.num_workers))
        # Like parts, for a short last one might come first, and get a kernel of its own.
        return size if self.platform == "cpu" else -(-num_trials // -(-num_trials // size))

    def map_trials(
        self, function: Callable[..., T], args: tuple, key: Seed, trials: range, n: int
    ) -> T:
        """`function(trial_key, *args)` for each trial, stacked in order."""
        size = self.chunk_size(n, len(trials))
        work = functools.partial(_run_trials, function, args, key, n)
        results = dict(self.as_completed(work, split(trials, size)))
        return concatenate([results[piece] for piece in split(trials, size)])


def _run_trials(
    function: Callable[..., T], args: tuple, key: Seed, n: int, worker: Worker, trials: range
) -> T:
    return worker.run(function, args, key, trials, n)


def split(trials: range, size: int) -> Iterator[range]:
    return (range(first, min(first + size, trials.stop)) for first in trials[::size])
