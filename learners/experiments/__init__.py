"""Running learners on games: self-play, run folders, sweeps, reports and the `lmmg` command."""

from learners.experiments.play.agent import Agent
from learners.experiments.play.self_play import play_against, self_play
from learners.experiments.probes.runner import probe
from learners.experiments.recording import GapRecorder
from learners.experiments.runs.training import RunFailed, resume, train

__all__ = [
    "Agent",
    "GapRecorder",
    "RunFailed",
    "play_against",
    "probe",
    "resume",
    "self_play",
    "train",
]
