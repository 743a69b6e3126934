"""A run's summary in words."""

from typing import Any

import numpy as np

from learners.confidence.regions import WeightEstimate

FEW_WEIGHTS = 24  # more are not shown

_UNBOUNDED = "none: it is infinite, or has no proven bound"
_NARROWER_SETS = "--confidence likelihood or tight (counts, for a tabular game)"


def note(summary: dict[str, Any]) -> str | None:
    """What to try, if the run went badly."""
    if "side" in summary:
        return _one_sided_note(summary)
    if summary["clipped"]:
        trouble = "the value bounds are still clipped at ±H, so the certificate says little yet"
    elif summary["struggling"]:
        trouble = "Nash-UCRL is learning slowly here: over half of uniform play's gap is left"
    else:
        return None
    if summary.get("unknowns") == {}:  # the game has some, and this set makes no use of them
        return f"{trouble}. For named unknowns, use --confidence unknowns or --learner certified"
    return (
        f"{trouble}. --learner certified usually needs the fewest episodes. Or try more of them, "
        f"{_NARROWER_SETS}, or an unguaranteed run with a smaller --bonus-scale"
    )


def _one_sided_note(summary: dict[str, Any]) -> str | None:
    required, floor = summary["required_floor"], summary["floor"]
    if required is not None and (floor is None or floor < required):
        advice = "Try more episodes, or a lower floor"
        if required > summary["side_value"]:
            advice = f"No policy can have a floor above the value, {summary['side_value']:.6g}"
        return f"the floor {required:g} is not proved, so nothing was exploited. {advice}"
    if summary["clipped"]:
        return (
            "the value bounds are still clipped at ±H, so the certificate says little yet. "
            f"Try more episodes, or {_NARROWER_SETS}"
        )
    return None


def _one_sided_fields(summary: dict[str, Any]) -> dict[str, Any]:
    regret, floor, value = summary["regret"], summary["floor"], summary["side_value"]
    lines = {
        "side": f"{summary['side']}, against {summary['opponent']}; its value is "
        + ("not known" if value is None else f"{value:.6g}"),
        "exploitability": _exact(summary["gap"], "that side"),
        "certificate": _certificate(summary),
    }
    if floor is not None:
        lines["floor"] = f"{floor:.6g} (the least that it can expect against any opponent)"
    if regret is None:
        why = "the opponent has no policy that can be scored"
        return lines | {"regret": _UNBOUNDED if summary["gap"] is None else f"none: {why}"}
    return lines | {"regret": f"{regret:.6g} (exact, against the value)"}


def _exact(gap: float | None, whose: str) -> str:
    return _UNBOUNDED if gap is None else f"{gap:.6g} (exact, of {whose} in policy.npz)"


def fields(summary: dict[str, Any]) -> dict[str, Any]:
    """The lines that `lmmg train` ends with, by heading."""
    lines = {"episodes": f"{summary['episodes']:,} in {summary['seconds']:.1f} s"}
    if "side" in summary:
        lines |= _one_sided_fields(summary)
    else:
        lines["gap"] = _exact(summary["gap"], "the policy")
        regret = _UNBOUNDED if summary["regret"] is None else summary["regret"]
        lines |= {"certificate": _certificate(summary), "regret": regret}
    if summary["fits"] is not None:
        lines["model"] = _model(summary)
    if summary["target_gap"] is not None:
        lines["target"] = _target(summary)
    if unknowns := summary.get("unknowns"):
        if len(unknowns) <= FEW_WEIGHTS:
            lines |= unknown_lines(unknowns, summary["guaranteed"])
    elif summary["weights"]:
        lines |= weight_lines(summary["weights"], summary["guaranteed"])
    return lines | {"folder": summary["folder"]}


def _certificate(summary: dict[str, Any]) -> str:
    certificate, delta = summary["certificate"], summary["delta"]
    if certificate is None:
        return "none: this learner gives no bound on its gap"
    if not summary["guaranteed"]:
        why = "the data refute the model" if summary["fits"] is False else "no proof covers it"
        return f"{certificate:.6g} (not guaranteed: {why})"
    bounded = "exploitability" if "side" in summary else "gap"
    chance = f" to bound the {bounded}, except with probability {delta}" if delta else ""
    return f"{certificate:.6g} (guaranteed{chance})"


def _model(summary: dict[str, Any]) -> str:
    return "fits the data so far" if summary["fits"] else f"refuted: {summary['refutation']}"


def _target(summary: dict[str, Any]) -> str:
    target = f"{summary['target_gap']:g}"
    if not summary["reached_target"]:
        return f"{target} not reached: the episodes ran out, and the best policy was kept"
    if summary["guaranteed"]:
        return f"{target} reached"
    return f"{target} reached, but the stop proves nothing: the certificate is not guaranteed"


def weight_tables(weights: WeightEstimate) -> dict[str, list[list[float]]]:
    """The estimate and its intervals, with a row for each step, or one if all are alike."""
    alike = all(np.all(table == table[0]) for table in weights)
    return {key: table[: 1 if alike else None].tolist() for key, table in weights._asdict().items()}


def weight_lines(weights: dict[str, list[list[float]]], guaranteed: bool) -> dict[str, str]:
    rows = [
        "  ".join(f"{x:.3f} [{low:.3f}, {high:.3f}]" for x, low, high in zip(*step, strict=True))
        for step in zip(weights["estimate"], weights["low"], weights["high"], strict=True)
    ]
    kind = "guaranteed" if guaranteed else "not guaranteed"
    steps = ["  all steps"] if len(rows) == 1 else [f"  step {h}" for h in range(len(rows))]
    return {"weights": f"estimate [interval, {kind}]"} | dict(zip(steps, rows, strict=True))


def unknown_lines(unknowns: dict[str, dict[str, float]], guaranteed: bool) -> dict[str, str]:
    kind = "guaranteed" if guaranteed else "not guaranteed"
    return {"unknowns": f"estimate [interval, {kind}]"} | {
        f"  {name}": "{estimate:.3f} [{low:.3f}, {high:.3f}]".format(**each)
        for name, each in unknowns.items()
    }
