"""The run folder: what it was run with, and every finished chunk of trials."""

import contextlib
import dataclasses
import hashlib
import importlib.metadata
import io
import json
import platform
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jgt import files
from jgt.designs import lists, text
from jgt.designs.design import Design
from jgt.errors import InputError
from jgt.model.setting import Setting
from jgt.schemes.own.definition import Definition
from jgt.simulation import scheme_field
from jgt.simulation.chunks import RESULTS_VERSION, Chunk, Rows
from jgt.simulation.sweep import Job, pinned

FORMAT, VERSION = "jgt run", 2
MANIFEST = "config.json"

_CHUNK_NAME = re.compile(r"(\d+)-(\d+)\.chunk")
_DIGEST_BYTES = 32


def _fields(item: Any) -> object:
    if isinstance(item, Design):
        return text.write(lists.to_lists(item), item.num_samples)
    if isinstance(item, Job):
        job = item if item.definition else pinned(item)
        own = {"scheme": str(job.scheme)}
        return {k: v for k, v in vars(job).items() if v or k != "definition"} | own
    if isinstance(item, Setting):
        return item.as_json()
    # Not `vars`, which grows as properties are cached.
    return {field.name: getattr(item, field.name) for field in dataclasses.fields(item)}


def _as_json(value: object) -> Any:
    return json.loads(json.dumps(value, default=_fields))


def _with_tokens(value: object) -> object:
    """Outside a job nothing says what a user's scheme computes, so it matches no earlier call."""
    if isinstance(value, Mapping):
        return {key: _with_tokens(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_with_tokens, value))
    return value.token if isinstance(value, Definition) else value


def fingerprint(identity: object) -> str:
    """Names what a run computes, whatever the spelling of its config and its number of trials."""
    content = json.dumps(_as_json(_with_tokens(identity)), sort_keys=True)
    return hashlib.sha256(content.encode()).hexdigest()


def environment(device: str) -> dict[str, str]:
    versions = {
        name: importlib.metadata.version(name) for name in ("jgt", "jax", "jaxlib", "numpy")
    }
    return {**versions, "python": platform.python_version(), "device": device}


def kept_designs(folders: Iterable[Path]) -> Iterator[str]:
    """Those of the scheme `fixed`, in any of these folders that holds a run."""
    for path in folders:
        with contextlib.suppress(InputError):
            for job in RunFolder.open(path).jobs():
                yield from (value for _, value in job.parameters if text.is_written(value))


class RunFolder:
    """Hold `files.locked(path)` while using one."""

    def __init__(self, path: Path, manifest: dict[str, Any]) -> None:
        self.path, self.manifest = path, manifest

    @classmethod
    def open(cls, path: Path) -> "RunFolder":
        if not (path / MANIFEST).exists():
            raise InputError(f"{path} holds no run of jgt (no {MANIFEST}); check the folder")
        manifest = files.read_json(path / MANIFEST, FORMAT, VERSION)
        missing = {"study", "name", "config", "fingerprint", "results_version"} - set(manifest)
        if missing:
            raise InputError(f"{path / MANIFEST} is damaged: it lacks {min(missing)}")
        return cls(path, manifest)

    @classmethod
    def claim(
        cls, path: Path, study: str, name: str, config: Mapping[str, Any], identity: str
    ) -> "RunFolder":
        """A new run in an unused folder, or the folder's own run continued. Writes nothing."""
        if files.is_unused(path):
            header = {"format": FORMAT, "version": VERSION, "results_version": RESULTS_VERSION}
            named = {"study": study, "name": name, "fingerprint": identity}
            return cls(path, {**header, **named, "config": _as_json(config), "environments": []})
        if not (path / MANIFEST).exists():
            raise InputError(f"{path} holds other files than a run's; choose another --out")
        folder = cls.open(path)
        own = ", ".join(scheme_field.own_names(config))
        stored, config = folder.manifest["config"], _as_json(config)
        if folder.manifest["results_version"] != RESULTS_VERSION:
            raise InputError(
                f"{path} was run by a jgt that gives other results for a seed; choose another "
                "--out (jgt report still reads it)"
            )
        if folder.manifest["fingerprint"] != identity:
            changed = [k for k in config if config[k] != stored.get(k)]
            if own and set(changed) <= {"num_trials"}:
                raise InputError(
                    f"{path} may have been run with another definition of {own}, or under another "
                    "JAX; choose another --out (jgt report still reads it)"
                )
            changed = [k for k in changed if k != "num_trials"] or changed or ["a file it names"]
            raise InputError(
                f"{path} belongs to another config ({', '.join(changed)} differs); "
                "choose another --out"
            )
        if config.get("num_trials", 0) < stored.get("num_trials", 0):
            raise InputError(
                f"{path} is a run of {stored['num_trials']:g} trials, more than the "
                f"{config['num_trials']:g} asked for; raise num_trials or choose another --out"
            )
        folder.manifest["config"] = config
        return folder

    def save(self, device: str) -> None:
        if (now := environment(device)) not in self.manifest["environments"]:
            self.manifest["environments"].append(now)
        files.write_json(self.path / MANIFEST, self.manifest)

    @property
    def config(self) -> dict[str, Any]:
        return self.manifest["config"]

    def jobs(self, asked: Iterable[Job] = ()) -> list[Job]:
        """With every parameter as it was resolved when the run began.

        Only the name of a user's scheme is stored. To run it, give the jobs that are `asked` for.
        """
        schemes = {str(job.scheme): job.scheme for job in asked}
        return [
            Job(
                schemes.get(job["scheme"], job["scheme"]),
                Setting.from_json(job["truth"]),
                Setting.from_json(job["assumed"]),
                tuple(job["parameters"].items()),
                tuple(job["swept"]),
                job["scenario"],
                job.get("definition", ""),
            )
            for job in self.manifest.get("jobs", ())
        ]

    def set_jobs(self, jobs: Sequence[Job]) -> None:
        self.manifest["jobs"] = [
            _as_json(job) | {"parameters": dict(job.parameters)} for job in jobs
        ]

    def _chunk_path(self, job_index: int, trials: range) -> Path:
        return self.path / "chunks" / str(job_index) / f"{trials.start}-{trials.stop}.chunk"

    def _digest(self, job_index: int, trials: range, payload: bytes) -> bytes:
        """Covers where the chunk belongs too, so one from another job or run counts as damaged."""
        place = f"{self.manifest['fingerprint']} {job_index} {trials.start} {trials.stop} "
        return hashlib.sha256(place.encode() + payload).digest()

    def write_chunk(self, chunk: Chunk, rows: Rows) -> None:
        buffer = io.BytesIO()
        np.save(buffer, rows.astype("<i4"))
        payload = buffer.getvalue()
        path = self._chunk_path(chunk.job_index, chunk.trials)
        path.parent.mkdir(parents=True, exist_ok=True)
        files.write(path, payload + self._digest(chunk.job_index, chunk.trials, payload))

    def _chunks(self, job_index: int) -> Iterator[tuple[range, bytes]]:
        """The sound chunks of a job, in order and without overlaps."""
        paths = self._chunk_path(job_index, range(0)).parent.glob("*.chunk")
        matches = (_CHUNK_NAME.fullmatch(path.name) for path in paths)
        reached = 0
        for start, stop in sorted((int(match[1]), int(match[2])) for match in matches if match):
            trials = range(start, stop)
            content = self._chunk_path(job_index, trials).read_bytes()
            payload, digest = content[:-_DIGEST_BYTES], content[-_DIGEST_BYTES:]
            if start >= reached and digest == self._digest(job_index, trials, payload):
                reached = stop
                yield trials, payload

    def rows(self, job_index: int) -> Iterator[Rows]:
        for _, payload in self._chunks(job_index):
            yield np.load(io.BytesIO(payload)).astype(np.int64)

    def missing(self, job_index: int, num_trials: int) -> list[range]:
        """The trials that were never stored, or whose chunk is damaged."""
        gaps, reached = [], 0
        for trials, _ in self._chunks(job_index):
            if trials.start > reached:
                gaps.append(range(reached, trials.start))
            reached = trials.stop
        return gaps + [range(reached, num_trials)] * (reached < num_trials)
