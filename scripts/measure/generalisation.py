"""Write the table of docs/generalisation.md from the recordings of scripts/self_play_jax.py."""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from learners.experiments.generalisation import HELD_OUT, EnsembleGaps, track_sizes
from learners.experiments.recording import Recording, recording_files
from measure.shared import ROOT, replace_table, spread, table

HEADING = (
    *("Task", "Policy", "Training, mean", "Worst", "Held-out, mean", "Worst"),
    "Seeds that beat the baseline",
)


def cells(seeds: list[EnsembleGaps]) -> list[str]:
    """Means over seeds, and the range of the figure that decides."""
    means = [f"{mean:.2f}" for mean in np.mean(seeds, axis=0)]
    if len(seeds) > 1:
        means[2] = spread([each.held_out_mean for each in seeds], 2)
    return means


def rows(recordings: list[Recording]) -> Iterator[list[str]]:
    for task in track_sizes():
        tracks, track = defaultdict(list), None
        for recording in recordings:
            if recording.baseline.task == task:
                if not recording.finished or recording.steps[-1] > recording.baseline.budget:
                    raise SystemExit(f"{recording.path} is unfinished, or over its budget")
                track = recording.generalisation
                tracks[recording.learner].append(track)
        if track is None:
            continue
        yield [f"`{task.removesuffix(HELD_OUT)}`", "Uniform play", *cells([track.uniform]), ""]
        yield ["", "Baseline", *cells([track.mean_nash]), ""]
        for learner, seeds in sorted(tracks.items()):
            wins = sum(each.beats_baseline for each in seeds)
            finals = [each.gaps[-1] for each in seeds]
            yield ["", learner, *cells(finals), f"{wins} of {len(seeds)}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=Path, default="runs/jax", help="the script's --out")
    parser.add_argument("--page", type=Path, default=ROOT / "docs" / "generalisation.md")
    arguments = parser.parse_args()
    found = list(rows(list(map(Recording.read, recording_files(arguments.runs)))))
    if not found:
        parser.error(f"{arguments.runs} has no recording of a task's ensemble")
    replace_table(arguments.page, "generalisation", table(HEADING, found))
