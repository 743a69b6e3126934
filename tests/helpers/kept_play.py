"""The play behind tests/data/learners-format-2 and -3, through the public interface alone."""

import numpy as np

import lmmg_envs

LEARNERS = {
    "nash-ucrl": ("nash-ucrl", {"confidence": "tight"}),
    "certified": ("certified", {}),
    "nash-vi": ("nash-vi", {"replan": "lazy"}),
    "one-sided-nash-ucrl": ("nash-ucrl", {"side": "min", "confidence": "tight"}),
    "one-sided-omni-vi": ("omni-vi", {"side": "max"}),
    "exploiter": ("exploiter", {"side": "max"}),
}


def game():
    return lmmg_envs.load("low_rank", states=3, actions=2, horizon=2)


def play(game, learner, episodes):
    """The certificate of each episode. An opponent plays uniformly."""
    model, certificates = game.model, []
    for _ in range(episodes):
        certificates.append(learner.begin_episode().certificate)
        random = np.random.default_rng([7, learner.episodes])
        state = int(random.choice(model.num_states, p=model.initial))
        for step in range(model.horizon):
            actions = random.integers(2, size=2).tolist()
            if hasattr(learner, "side"):
                actions[learner.side == "min"] = learner.choose(step, state)
            else:
                actions = learner.act(step, state)
            states, chances = game.transition(step, state, *actions)
            after = int(random.choice(states, p=chances))
            learner.observe(step, state, *actions, model.rewards[step, state, *actions], after)
            state = after
    return certificates
