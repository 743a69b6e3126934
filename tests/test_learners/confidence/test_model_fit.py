"""The test of a Model's fit: its ratios are fair, it finds what is wrong, and all then say so."""

import itertools
import json
import warnings

import numpy as np
import pytest
from helpers.dense import DATA, FAMILIES, random_game
from helpers.notes import unpaid_rewards
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.stats import binom

import lmmg_envs
from learners import Learner, ModelMismatch, NashUCRL, Plan, make_learner
from learners.base import guard_of
from learners.confidence import fit_evidence
from learners.confidence.fit import FitTest
from learners.confidence.fit_evidence import Evidence
from learners.confidence.likelihood import fit_weights
from learners.confidence.weight_families import family_of
from learners.data import Transitions
from learners.experiments import resume, self_play, train
from learners.experiments.runs import summary as wording
from lmmg_envs import FactoredFeatures, Game, GeneralFeatures, InputError, Model
from lmmg_envs.errors import InputNote

pytestmark = unpaid_rewards

NAMES = {"state_names": ["dry", "wet"], "max_actions": ["wait", "go"], "min_actions": ["watch"]}
WET = np.array([[[0.1, 0.5], [0.8, 0.5]], [[0.9, 0.5], [0.3, 0.5]]])  # by kernel, state and action
KERNELS = np.stack([1 - WET, WET], axis=-1)[:, :, :, None]
REWARDS = np.array([[0.0, 0.1], [1.0, 0.2]])[:, :, None]


def remade(model, **changes):
    return Model(model.features, **(model.parts() | {"stationary": model.stationary} | changes))


def uniform_play(model, table, episodes, seed=0, initial=None):
    """Transitions drawn from a table (H, S, A, B, S), with no code of the product."""
    random, rows = np.random.default_rng(seed), []

    def draw(chances):
        totals = chances.cumsum(axis=1)
        return (totals < random.random((episodes, 1)) * totals[:, -1:]).sum(axis=1)

    state = draw(np.tile(model.initial if initial is None else initial, (episodes, 1)))
    playing = np.ones(episodes, dtype=bool)
    for step in range(model.horizon):
        a, b = draw(model.legal_max[state]), draw(model.legal_min[state])
        after = draw(table[step, state, a, b])
        rows.append(np.column_stack([np.full(episodes, step), state, a, b, after, playing]))
        state, playing = after, playing & ~model.terminal[after]
    rows = np.stack(rows, axis=1).reshape(-1, 6)
    return Transitions.of(model.unrolled, rows[rows[:, 5] > 0])


def starts_of(model, batch):
    return batch.moves(model.unrolled)[0][batch.steps == 0]


def refutation(model, batch, starts=None):
    test = FitTest(model)
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always", InputNote)
        test.add_log(batch, starts_of(model, batch) if starts is None else starts)
        assert (test.fits is False) == bool(test.refutation) == len(notes)
    return test.refutation


def weather(family, horizon=2, **options):
    features = {
        "mixture": lambda: lmmg_envs.MixtureFeatures(KERNELS),
        "general": lambda: GeneralFeatures(
            np.stack([KERNELS[0], KERNELS[1] - KERNELS[0]]), bound=2
        ),
        "factored": lambda: FactoredFeatures(
            np.eye(2)[:, [0, 1, 0, 1]],
            np.repeat(np.stack([1 - WET[0], WET[0]], axis=-1), 2, axis=-1)[:, :, None],
            bound=2,
        ),
        "one_hot": lambda: lmmg_envs.OneHotFeatures(2, (2, 1)),
    }[family]()
    return Model(features, REWARDS, horizon, **NAMES, **options)


@pytest.mark.parametrize("stationary", [False, True])
@pytest.mark.parametrize("family", FAMILIES)
def test_each_ratio_has_a_mean_of_at_most_one(family, stationary):
    """Exactly, over all outcomes of two episodes, with the forecasts refitted between them."""
    model = weather(family, stationary=stationary, initial_state=[0.7, 0.3])
    table, means = KERNELS[0], 0.0
    for states in itertools.product(range(2), repeat=6):
        evidence, chance = Evidence(model), 1.0
        for first, second, third in (states[:3], states[3:]):
            played = [0, first, 0, 0, second, 0, 1, second, 0, 0, third, 0]
            batch = Transitions.of(model.unrolled, played)
            evidence = evidence.with_batch(batch, starts_of(model, batch))
            chance *= model.initial[first] * table[first, 0, 0, second] * table[second, 0, 0, third]
        means += chance * np.exp([finding.log_ratio for finding in evidence.findings()])
    assert means[0] == pytest.approx(1)  # the start's has nothing to fit
    assert means.max() <= 1 + 1e-9


@settings(max_examples=20, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from(FAMILIES[:3]), st.sampled_from([1, 10, 300]))
def test_the_ceiling_is_above_the_truth_and_forecasts_are_distributions(seed, family, episodes):
    game, table = random_game(seed, family, stationary=True)
    model, unrolled = game.model, game.model.unrolled
    batch, weights = uniform_play(model, table, episodes, seed), family_of(model)
    (rows, places), counts = np.unique([batch.rows, batch.next_places], axis=1, return_counts=True)
    fit, ceiling = weights.best_fit(
        weights.tally(rows, places, 1.0 * counts), 0, weights.first_guess
    )
    chances = table[0].reshape(-1, model.num_states)[unrolled.cells[rows], unrolled.states[places]]
    assert 0 <= ceiling - counts @ np.log(chances) < 30

    places = unrolled.place_of[model.features.successors(unrolled.cells[rows[0]])[0]]
    rows = np.full(len(places), rows[0])
    for guess in [fit] + [-fit, 0 * fit, fit[::-1]] * (family != "mixture"):
        forecast = weights.forecast(
            rows, weights.phi(rows, places), np.tile(guess, (len(rows), 1)), 5
        )
        assert forecast.min() > 0
        assert forecast.sum() == pytest.approx(1)


@pytest.mark.parametrize("family", ["mixture", "general"])
def test_the_ceiling_is_just_above_what_a_second_solver_reaches(family):
    model = weather(family, stationary=True)
    batch = uniform_play(model, np.stack([KERNELS[0], KERNELS[1]]), 500)
    (rows, places), counts = np.unique([batch.rows, batch.next_places], axis=1, return_counts=True)
    first, second = KERNELS.reshape(2, 4, 2)[:, rows, places]
    best = -minimize(
        lambda w: -counts @ np.log(first + w * (second - first)), 0.5, bounds=[(0, 1)]
    ).fun
    weights = family_of(model)
    ceiling = weights.best_fit(weights.tally(rows, places, 1.0 * counts), 0, weights.first_guess)[1]
    assert best <= ceiling < best + 1.5


@settings(max_examples=20, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from(FAMILIES), st.booleans())
def test_a_right_model_stands(seed, family, turns):
    game, table = random_game(seed, family, turns=turns)
    assert not refutation(game.model, uniform_play(game.model, table, 2000, seed))


@pytest.mark.parametrize("family", FAMILIES)
def test_steps_that_differ_are_found(family):
    model = weather(family, 3, stationary=True)
    table = np.stack([KERNELS[0], KERNELS[0][..., ::-1], KERNELS[0]])
    found = refutation(model, uniform_play(model, table, 500))
    assert "the steps differ" in found
    assert "step 1" in found


@pytest.mark.parametrize("stationary", [False, True])
@pytest.mark.parametrize("family", FAMILIES[:3])
def test_a_wrong_probability_is_found_and_named(family, stationary):
    model = weather(family, stationary=stationary, initial_state=[0.5, 0.5])
    table = np.stack([KERNELS[0]] * 2)
    table[:, 1, 1, 0] = 0.1, 0.9
    found = refutation(model, uniform_play(model, table, 2000))
    assert "in state wet, after actions (go, watch), the next state was" in found
    assert ("over all steps" in found) == stationary


def test_a_wrong_start_is_found_if_starts_are_given():
    model = weather("mixture", initial_state=[0.5, 0.5])
    batch = uniform_play(model, np.stack([KERNELS[0]] * 2), 500, initial=[0.2, 0.8])
    assert "began in state wet, where 50.0% was expected" in refutation(model, batch)
    assert not refutation(model, batch, starts=np.zeros(0, dtype=int))


def joined(*batches):
    return Transitions._make(map(np.concatenate, zip(*batches, strict=True)))


def test_starts_are_judged_by_their_counts_and_not_their_order():
    model, table = weather("mixture", initial_state=[0.5, 0.5]), np.stack([KERNELS[0]] * 2)
    by_start = (uniform_play(model, table, 500, i, start) for i, start in enumerate(np.eye(2)))
    assert not refutation(model, joined(*by_start))


@pytest.mark.parametrize("stationary", [False, True])
@pytest.mark.parametrize("family", FAMILIES)
def test_dynamics_that_change_are_found(family, stationary):
    """Each half, and the two together, are as the Model allows."""
    model = weather(family, stationary=stationary)
    halves = [np.stack([w * KERNELS[0] + (1 - w) * KERNELS[1]] * 2) for w in (0.3, 0.7)]
    if family == "factored":  # its weights rescale each next state, so shift all cells alike
        model = Model(
            FactoredFeatures(np.eye(2), np.ones((2, 2, 1, 2)), bound=1),
            REWARDS,
            2,
            stationary=stationary,
        )
        halves = [np.broadcast_to([w, 1 - w], (2, 2, 2, 1, 2)) for w in (0.3, 0.7)]
    first, second = (uniform_play(model, table, 1500, i) for i, table in enumerate(halves))
    found = refutation(model, joined(first, second))
    assert "the dynamics differ after the first" in found
    assert "Was the log sorted?" in found
    assert not refutation(model, joined(first, uniform_play(model, halves[0], 1500, 2)))


@pytest.mark.parametrize("family", ["mixture", "general", "one_hot"])
@pytest.mark.parametrize("order", [1, -1])
def test_a_log_sorted_by_outcome_is_refuted(family, order):
    model = weather(family, 1)
    batch = uniform_play(model, KERNELS.mean(axis=0)[None], 600)
    assert not refutation(model, batch)
    by_outcome = np.argsort(order * batch.next_places, kind="stable")
    assert "sorted" in refutation(model, Transitions._make(c[by_outcome] for c in batch))


@pytest.mark.parametrize("family", ["mixture", "general", "one_hot"])
@pytest.mark.parametrize("tosses", [4_000, 5_000, 6_000, 50_000])
def test_a_change_in_the_last_tenth_of_a_log_is_refuted(family, tosses):
    model, moves = weather(family, 1), np.zeros((tosses, 6))
    draws, late = np.random.default_rng(0).random(tosses), np.arange(tosses) > 0.9 * tosses
    moves[:, 4] = draws < np.where(late, 0.4, 0.7)
    assert "the dynamics differ" in refutation(model, Transitions.of(model.unrolled, moves))
    moves[:, 4] = draws < 0.7
    assert not refutation(model, Transitions.of(model.unrolled, moves))


@pytest.mark.parametrize("tosses", [1_000, 5_000, 200_000])
@pytest.mark.parametrize("tails", [0.1, 0.6, 0.95])
def test_so_is_a_long_one_whose_first_part_drives_the_fit_into_a_corner(tosses, tails):
    sides = np.broadcast_to(np.eye(2)[:, None, None, None], (2, 2, 2, 1, 2))
    model = Model(lmmg_envs.MixtureFeatures(sides), REWARDS, 1)
    moves = np.zeros((tosses, 6))
    moves[int(tails * tosses) :, 4] = 1
    assert "sorted" in refutation(model, Transitions.of(model.unrolled, moves))


@pytest.mark.parametrize("samples", [1e3, 1e5, 3e7])
@pytest.mark.parametrize("guess", [(1 / 3, 1 / 3, 1 / 3), (1 - 2e-8, 1e-8, 1e-8)])
def test_a_mixtures_fit_is_reached_from_afar(samples, guess):
    """Where each outcome has a kernel to itself, the fit is the frequencies, with halves added."""
    counts = samples * np.array([0.01, 0.09, 0.9])
    fit, _ = fit_weights(np.eye(3), counts, np.array(guess))
    assert fit == pytest.approx((counts + 0.5) / (samples + 1.5), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["mixture", "general", "one_hot"])
def test_the_ratio_of_drift_has_a_mean_of_at_most_one(family, monkeypatch):
    """Exactly, over all counts of heads in two stretches, with no mark left out to save time."""
    monkeypatch.setattr(fit_evidence, "_worth_a_fit", lambda tally, before, *_: range(len(before)))
    model, size, wet, mean, most = weather(family, 1), 15, 0.3, 0.0, 0.0
    for heads in itertools.product(range(size + 1), repeat=2):
        evidence = Evidence(model)
        for count in heads:
            moves = [[0, 0, 0, 0, int(toss < count), 0] for toss in range(size)]
            evidence = evidence.with_batch(Transitions.of(model.unrolled, moves), np.zeros(0, int))
        ratio = np.exp(evidence.findings()[-1].log_ratio)
        mean, most = mean + binom.pmf(heads, size, wet).prod() * ratio, max(most, ratio)
    assert evidence.marks == 1
    assert mean <= 1 / 16  # the prior chance of this mark
    assert most > 100


@pytest.mark.parametrize("size", [1, 2, 3, 5])
def test_a_grid_of_mixtures_has_no_more_points_than_it_is_charged_for(size):
    kernels = np.random.default_rng(0).dirichlet(np.ones(2), (size, 2, 2, 1))
    family = family_of(Model(lmmg_envs.MixtureFeatures(kernels), REWARDS, 1))
    drawn = np.random.default_rng(1).dirichlet(np.full(size, 0.5), 2000)
    points, sizes = zip(*(family.on_grid(weights, 0, 3) for weights in drawn), strict=True)
    assert len(np.unique(points, axis=0)) == round(np.exp(sizes[0]))
    assert np.sum(points, axis=1) == pytest.approx(1)
    assert np.min(points) > 0


def test_a_learner_that_plays_loses_its_guarantee_when_the_weights_change(tmp_path):
    model = weather("mixture", stationary=True)
    learner = NashUCRL(model, "likelihood")
    before, after = (uniform_play(model, KERNELS[[i, i]], 400, i) for i in range(2))
    for batch in (before, after):
        assert learner.guaranteed
        learner.save(tmp_path / "learner.npz")
        learner = NashUCRL.load(tmp_path / "learner.npz", model)
        nodes, a, b = batch.moves(model.unrolled)
        states = model.unrolled.places[nodes]
        with warnings.catch_warnings(action="ignore", category=InputNote):
            for move in zip(
                batch.steps, states, a, b, REWARDS[states, a, b], batch.next_places, strict=True
            ):
                learner.observe(*move)
    assert "the dynamics differ" in guard_of(learner).fit_test.refutation
    assert (learner.guaranteed, learner.fits) == (False, False)


def wrongly_pooled(confidence):
    game = lmmg_envs.load("random_mixture", states=4, actions=2, horizon=3, seed=1)
    return game, NashUCRL(remade(game.model, stationary=True), confidence)


@pytest.mark.parametrize("confidence", ["tight", "likelihood"])
def test_a_refuted_learner_says_so_once_and_for_good(confidence, tmp_path):
    game, learner = wrongly_pooled(confidence)
    env = lmmg_envs.parallel_env(game)
    assert (learner.guaranteed, learner.fits) == (True, None)
    with pytest.warns(InputNote, match="the steps differ") as notes:
        result = self_play(env, learner, 3000, game=game, target_gap=0.1, misspecified=True)
    assert len(notes) == 1
    assert (result.guaranteed, result.fits) == (False, False)
    assert result.gap == pytest.approx(lmmg_envs.duality_gap(game, result.policy))
    learner.save(tmp_path / "learner.npz")
    loaded = NashUCRL.load(tmp_path / "learner.npz", learner.model)
    assert (loaded.guaranteed, loaded.fits) == (False, False)
    assert guard_of(loaded).fit_test.refutation == guard_of(learner).fit_test.refutation


class Boaster(Learner):
    """Claims a proof, and rules out the state `never`."""

    guaranteed = True
    saved = ()

    def __init__(self, model, seed=0, never=-1):
        super().__init__(model, seed=seed)
        self.never = never

    def plan(self):
        return Plan(self.current.policy, 1 / self.episodes)

    def learn(self, step, state, max_action, min_action, reward, after):
        if after == self.never and self.episodes > 1:
            raise ModelMismatch("not there")


def test_the_verdict_covers_the_last_transition_and_asking_changes_nothing():
    model = weather("mixture")
    asked, unasked = Boaster(model), Boaster(model)
    verdicts = []
    with pytest.warns(InputNote):  # noqa: PT031
        for _ in range(25):  # fewer than the test would stop to look at
            for learner in (asked, unasked):
                learner.observe(0, 0, 1, 0, 0.1, 1)
            verdicts.append(asked.guaranteed)
            if verdicts[-1]:
                np.testing.assert_equal(asked.get_state(), unasked.get_state())
        assert not unasked.guaranteed
    assert verdicts[:10] == [True] * 10  # ten heads are not yet one in a thousand
    assert not verdicts[-1]
    assert (Boaster.guaranteed, Learner.guaranteed) == (True, False)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("game", "params", "settings", "fits"),
    [
        ("nim", {}, {"confidence": "paper"}, True),
        ("nim", {}, {}, None),
        ("tabular", {}, {"confidence": "tight"}, True),
        ("tabular", {"stationary": False}, {"confidence": "tight"}, None),
    ],
)
def test_fits_is_null_if_nothing_tested_it(game, params, settings, fits, tmp_path):
    summary = train(game, 15, out=tmp_path / "run", params=params, settings=settings)
    assert (summary["fits"], summary["guaranteed"]) == (fits, bool(settings))
    assert resume(tmp_path / "run")["fits"] is fits


@unpaid_rewards
def test_a_learner_of_format_1_is_tested_from_then_on():
    game = lmmg_envs.load(DATA / "games-format-1" / "mixture.json")
    learner = NashUCRL.load(DATA / "nash-ucrl-format-1" / "tight.npz", game.model)
    assert (learner.guaranteed, learner.fits) == (True, None)
    assert self_play(lmmg_envs.parallel_env(game), learner, 5).fits is True


@pytest.mark.parametrize("settings", [{}, {"confidence": "tight"}])
def test_a_mismatch_refutes_the_model(settings):
    learner = make_learner("nash-ucrl", weather("mixture"), **settings)
    with pytest.raises(ModelMismatch):
        learner.observe(0, 0, 0, 0, 7.0, 1)
    assert (learner.guaranteed, learner.fits) == (False, False)
    learner = make_learner("nash-ucrl", weather("mixture"), **settings)
    longer = lmmg_envs.parallel_env(Game(weather("mixture", 3), [0.5, 0.5]))
    with pytest.raises(ModelMismatch, match="had not ended"):
        self_play(longer, learner, 1, state_of=lambda seen: longer.decode(seen)[0])
    assert (learner.guaranteed, learner.fits) == (False, False)


def test_a_run_that_ends_in_a_mismatch_records_it(tmp_path):
    game, out = Game(weather("mixture"), [0.5, 0.5]), tmp_path / "run"
    assert train(game, 1, out=out, learner=f"{__name__}:Boaster", settings={"never": 1})["fits"]
    with pytest.raises(ModelMismatch), pytest.warns(InputNote):
        resume(out, 50)
    assert json.loads((out / "run.json").read_text())["fits"] is False
    before_it = resume(out, 1)
    assert (before_it["guaranteed"], before_it["fits"]) == (False, False)


class Misled(Boaster):
    """It is told that every step leads to `wet`."""

    def observe(self, step, state, max_action, min_action, reward, after):
        super().observe(step, state, max_action, min_action, reward, 1)


def test_a_refuted_run_proves_no_target_even_when_resumed(tmp_path):
    game, out = Game(weather("mixture"), [0.5, 0.5]), tmp_path / "run"
    with pytest.warns(InputNote, match="refute"):
        first = train(game, 100, out=out, learner=f"{__name__}:Misled", target_gap=0.02)
    for summary in (first, resume(out, target_gap=0.019)):
        assert (summary["guaranteed"], summary["fits"], summary["delta"]) == (False, False, None)
        lines = wording.fields(summary)
        assert "proves nothing" in lines["target"]
        assert "not guaranteed: the data refute" in lines["certificate"]
        assert "wet" in lines["model"]


def test_another_model_is_scored_only_when_asked_and_if_it_can_be():
    game, learner = wrongly_pooled("tight")
    env = lmmg_envs.parallel_env(game)
    with pytest.raises(InputError, match="misspecified=True"):
        self_play(env, learner, 1, game=game)
    with pytest.raises(InputError, match="horizon"):
        self_play(env, learner, 1, game=game.with_horizon(2), misspecified=True)
    other = lmmg_envs.load("random_mixture", states=4, actions=2, horizon=3, seed=2)
    with pytest.raises(InputError, match="not the one that the environment plays"):
        self_play(env, learner, 1, game=other, misspecified=True)
