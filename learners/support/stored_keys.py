"""The keys of a saved learner, and of the learner in a run's checkpoint.

On the left is the key, which is released and never changes. On the right is the attribute that
holds its value, which may. A part's keys follow its owner's, after a dot; those of a learner's
`saved` follow "own.".
"""

from learners.support.state import Stored


def _keys(prefix: str = "", /, **attributes: str) -> tuple[Stored, ...]:
    return tuple(Stored(prefix + key, attribute) for key, attribute in attributes.items())


# What every learner has.
PROGRESS = _keys(
    episodes="episodes", random="random", current="current", best="best", scaling="scaling"
)
PLAN = _keys(max_rows="max_rows", min_rows="min_rows", certificate="certificate")
SCALING = _keys(shifts="shifts", scale="scale")
FIT_TEST = _keys(
    "fit.",
    evidence="evidence",
    waiting="waiting.numbers",
    refutation="refutation",
    unproven="unproven",
)
_SEEN = _keys(keys="seen.keys", counts="seen.counts")
FIT_EVIDENCE = _SEEN + _keys(
    weights="weights",
    scores="scores",
    starts="starts",
    marks="marks",
    marked_counts="marked_counts",
    marked_weights="marked_weights",
)

# Parts.
JOINT_PLAN = _keys(
    joint="play.joint",
    max_rows="play.max_rows",
    min_rows="play.min_rows",
    values="values",
    residuals="residuals",
    width="width",
)
MINIMAX_PLAN = JOINT_PLAN + _keys(
    "lower.",
    joint="lower_play.joint",
    max_rows="lower_play.max_rows",
    min_rows="lower_play.min_rows",
)
_PLANNER = _keys(planner="_joint_plan")
SCHEDULE = _keys(
    next_review="next_review",
    planned_episode="planned_episode",
    planned_information="planned_information",
)
RIDGES = _keys(root="root", estimate="estimate", factor="factor", log_det="log_det")
LIKELIHOOD = _keys(
    outcomes="outcomes",
    counts="counts",
    fit="fit",
    forecast_score="forecast_score",
    log_det="log_det",
    windows="windows",
    skipped_counts="skipped_counts",
    skipped_scores="skipped_scores",
)
EMPIRICAL_MODEL = _keys(visits="visits") + _SEEN
BANDIT_PLAYER = _keys(value="value", losses="losses", rows="rows", average="average")

# Confidence sets.
_ANY_SET = _keys(waiting="waiting.numbers", samples="samples")
REGRESSION_SET = _ANY_SET + _keys(ridges="ridges")
LIKELIHOOD_SET = _ANY_SET + _keys(groups="groups")
COUNT_SET = _ANY_SET + _SEEN

# The toolkit's parts.
ESTIMATE = _keys(
    waiting="_waiting.numbers", keys="_seen.keys", counts="_seen.counts", last_sample="_last_sample"
)
KIT_CONFIDENCE = _keys(set="_set", scaling="_scaling")

# Learners.
CONFIDENCE_LEARNER = _PLANNER + _keys(confidence_set="confidence_set", schedule="schedule")
CERTIFIED_LEARNER = CONFIDENCE_LEARNER + _keys(
    goal="goal", goal_is_chosen="_goal_is_chosen", exploring="_exploring", targets="_targets"
)
COUNTING_LEARNER = _PLANNER + _keys(counts="counts", schedule="schedule", waiting="waiting.numbers")
Q_LEARNER = _PLANNER + _keys(q="q", visits="visits")
V_LEARNER = _keys(players="players", visits="visits")

# Learners that play one side.
ONE_SIDED_UCRL = CONFIDENCE_LEARNER + _keys(floor="_floor", best_case="_best_case")
EXPLOITER = ONE_SIDED_UCRL + _keys(seen="seen", targets="_targets")
PLAIN_Q_LEARNER = _keys(q="q", visits="visits")
UCSG = _keys(counts="counts", left="left", values="values", replies="replies", due="due")
