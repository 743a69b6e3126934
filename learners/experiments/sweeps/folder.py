"""SweepFolder: a list of runs, a run folder for each, and copies of their game files."""

import hashlib
from pathlib import Path
from typing import Any

from learners.experiments import folders
from learners.experiments.recording import RECORDED, recording_files
from learners.experiments.runs.folder import RunFolder, slug, suffix_of_copy
from learners.experiments.sweeps.study import PlannedRun, Study, opposition
from lmmg_envs.errors import InputError
from lmmg_envs.support.storage import PathLike, make_folder, naming, writing

FORMAT = 2  # which only a study with an opponent needs
MANIFEST, ERROR, REPORT = "sweep.json", "error.txt", "report"

_ENTRY_KEYS = {
    "name": str,
    "game": str,
    "params": dict,
    "learner": str,
    "settings": dict,
    "seed": int,
    "episodes": int,
    "target_gap": (int, float, type(None)),
}


class SweepFolder:
    def __init__(self, path: PathLike) -> None:
        self.path = Path(path).expanduser()

    @property
    def started(self) -> bool:
        return (self.path / MANIFEST).is_file()

    def run(self, name: str) -> RunFolder:
        return RunFolder(self.path / "runs" / name)

    def check_usable(self) -> None:
        folders.check_writable(self.path)
        if self.started:
            self.read_manifest()
        elif {*folders.contents(self.path)} - self._beside_recordings():
            raise InputError(f"{self.path} is not empty and holds no sweep; choose another --out")

    def _beside_recordings(self) -> set[str]:
        """A sweep may join recordings, and the report that was made of them."""
        return {RECORDED, REPORT} if recording_files(self.path) else set()

    def read_manifest(self) -> dict[str, Any]:
        manifest = folders.read_record(self.path / MANIFEST, FORMAT, {"title": str, "runs": list})
        with naming(self.path / MANIFEST):
            for entry in manifest["runs"]:
                folders.check_keys(entry, _ENTRY_KEYS)
                optional = entry.keys() & {"label", "side", "opponent"}
                folders.check_keys(entry, dict.fromkeys(optional, str))
        return manifest

    def write_manifest(self, study: Study) -> None:
        runs = [_entry(run) for run in study.runs]
        version = FORMAT if any("opponent" in run for run in runs) else 1
        folders.remove_partial_files(self.path)
        folders.write_json(
            self.path / MANIFEST, {"format": version, "title": study.title, "runs": runs}
        )

    def keep_game(self, original: Path, data: bytes) -> str:
        """Store a game file once for all its runs, and return its path from their folders."""
        suffix = suffix_of_copy(original)
        name = f"{slug(original.stem)}-{hashlib.sha256(data).hexdigest()[:10]}{suffix}"
        path = self.path / "games" / name
        if not path.exists():
            with writing(path):
                make_folder(path.parent)
            folders.write_bytes(path, data)
        return f"../../games/{name}"


def _entry(run: PlannedRun) -> dict[str, Any]:
    from_config = {key: getattr(run.config, key) for key in _ENTRY_KEYS if key != "name"}
    label = {} if run.label is None else {"label": run.label}
    return (
        {"name": run.name} | from_config | {"params": run.params} | label | opposition(run.config)
    )
