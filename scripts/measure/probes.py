"""Probe the reference scripts and the libraries' recipes, and renew docs/probes.md's table.

Each NAME renews its own row. All but count_then_plan need torch, and a recipe needs its library.
"""

import importlib
import sys
from typing import Any

from integrations import common

from learners.experiments import probe
from lmmg_envs.conformance.report import Report
from measure.shared import ROOT, chosen, row

PAGE = ROOT / "docs" / "probes.md"
REFERENCES = {
    "nash_dqn": ("Nash-DQN", "nash_dqn:trained"),
    "ppo": ("PPO", "self_play_ppo:trained"),
    "mmd": ("PPO with MMD", "self_play_ppo:trained_with_mmd"),
    "learned_psro": ("PSRO", "learned_psro:trained"),
    "count_then_plan": ("Count, then plan", "count_then_plan:trained"),
}
RECIPES = {
    "torchrl_ppo": "TorchRL, PPO",
    "sb3_ppo": "Stable-Baselines3, PPO",
    "tianshou_dqn": "Tianshou, DQN",
}


def probe_recipe(name: str) -> Report:
    """A recipe's budget is in episodes, so it gets its own default in place of `steps`."""
    sys.path.append(str(ROOT / "scripts" / "integrations"))  # where it looks for `common`
    recipe = importlib.import_module(name)
    return probe(lambda game, steps, seed: recipe.train(game, common.EPISODES, seed).after)


def failure(result: Any) -> str:
    if result.gap is None:
        return f"`{result.name}` raises"
    if "illegal" in result.detail:
        return f"`{result.name}` returns illegal play"
    return f"`{result.name}` {result.gap:.2f}/{result.threshold:.3g}"


def with_row(page: str, label: str, report: Report) -> str:
    """`page`, with the row that begins with `label` renewed."""
    lines = page.splitlines(keepends=True)
    found = [number for number, line in enumerate(lines) if line.startswith(f"| {label} |")]
    if len(found) != 1:
        sys.exit(f"{PAGE} must have one row for {label}")
    lines[found[0]] = row(label, ", ".join(map(failure, report.failures)) or "none")
    return "".join(lines)


def main() -> None:
    for name in chosen(__doc__, [*REFERENCES, *RECIPES]):
        if name in REFERENCES:
            label, source = REFERENCES[name]
            report = probe(source)
        else:
            label, report = RECIPES[name], probe_recipe(name)
        print(f"{label}\n{report}\n", flush=True)
        PAGE.write_text(with_row(PAGE.read_text("utf-8"), label, report), "utf-8")
