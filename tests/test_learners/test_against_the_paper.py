"""Nash-UCRL against a plain, dense transcription of the paper's two-player algorithm."""

from math import log, sqrt

import numpy as np
import pytest
from scipy.optimize import linprog

from learners import NashUCRL
from lmmg_envs import Game

DELTA = 0.05
UPPER, LOWER = 0, 1


class Transcription:
    """phi is (S, A, B, S', d), in the paper's normalisation. It shares no code with the learner."""

    def __init__(self, phi, rewards, horizon, bound, c):
        self.phi, self.r, self.H, self.B, self.c = phi, rewards, horizon, bound, c
        self.d, self.lam = phi.shape[-1], 1 / bound**2
        # By side, step, and the regression on V (0) or on V² (1).
        self.Sigma = np.tile(self.lam * np.eye(self.d), (2, horizon, 2, 1, 1))
        self.b = np.zeros((2, horizon, 2, self.d))
        self.V = np.zeros((2, horizon + 1, len(phi)))
        self.variances = []

    def betas(self, k):
        d, H, lam = self.d, self.H, self.lam
        L, G = log(4 * k**2 * H / DELTA), log(1 + k / lam)
        leading = (
            16 * sqrt(d * G * L) + 8 * sqrt(d) * L,
            16 * sqrt(d * H**4 * log(1 + k * H**4 / (d * lam)) * L) + 8 * H**2 * L,
            16 * d * sqrt(G * L) + 8 * sqrt(d) * L,
        )
        return [self.c * each + sqrt(lam) * self.B for each in leading]

    def predict(self, side, h, i, x):
        inverse = np.linalg.inv(self.Sigma[side, h, i])
        return x @ inverse @ self.b[side, h, i], np.sqrt(((x @ inverse) * x).sum(axis=-1))

    def q(self, k, h, s):
        bounds = []
        for side, sign in ((UPPER, 1), (LOWER, -1)):
            x = np.einsum("abtd,t->abd", self.phi[s], self.V[side, h + 1])
            mean, norm = self.predict(side, h, 0, x)
            bounds.append(self.r[s] + mean + sign * self.betas(k)[0] * norm)
        return np.clip(bounds, -self.H, self.H)

    def regress(self, k, h, s, a, b, after):
        H, (_, beta1, beta2) = self.H, self.betas(k)
        for side in (UPPER, LOWER):
            V = self.V[side, h + 1]
            x, x2 = V @ self.phi[s, a, b], V**2 @ self.phi[s, a, b]
            mean, norm = self.predict(side, h, 0, x)
            square, norm2 = self.predict(side, h, 1, x2)
            estimate = np.clip(square, 0, H**2) - np.clip(mean, -H, H) ** 2
            offset = min(H**2, beta1 * norm2) + min(H**2, 2 * H * beta2 * norm)
            variance = max(H**2 / self.d, estimate + offset)
            self.variances.append(variance)
            self.Sigma[side, h, 0] += np.outer(x, x) / variance
            self.b[side, h, 0] += x * V[after] / variance
            self.Sigma[side, h, 1] += np.outer(x2, x2)
            self.b[side, h, 1] += x2 * V[after] ** 2


def gains(q):
    """What each deviation gains at each cell: (A + B, A, B)."""
    by_row = [q[UPPER][[a]] - q[UPPER] for a in range(q.shape[1])]
    return np.array(by_row + [q[LOWER] - q[LOWER][:, [b]] for b in range(q.shape[2])])


def least_width(q):
    rows = gains(q).reshape(-1, q[0].size)
    width = (q[UPPER] - q[LOWER]).ravel()
    return linprog(width, rows, np.zeros(len(rows)), np.ones((1, len(width))), [1]).fun


@pytest.mark.parametrize("backend", ["cvxpy", "compiled"])
@pytest.mark.parametrize("c", [0.0003, 0.01])
def test_the_learner_is_the_papers_algorithm(backend, c):
    S, A, B, d, H = 3, 3, 2, 5, 3
    random = np.random.default_rng(1)
    kernels, weights = random.dirichlet([0.3] * S, (d, S, A, B)), random.dirichlet([1] * d, H)
    rewards = 0.6 * np.array([[1, -1], [-1, 1], [0.2, 0]]) + random.uniform(-0.4, 0.4, (S, A, B))
    game = Game.from_kernels(kernels, weights, rewards, H, initial_state=np.full(S, 1 / S))
    learner = NashUCRL(game.model, backend=backend, bonus_scale=c)
    paper = Transcription(np.moveaxis(kernels, 0, -1) / sqrt(d), rewards, H, sqrt(d), c)
    draws = np.random.default_rng()
    draws.bit_generator.state = learner.random.bit_generator.state
    mu, mixed = learner._joint_plan.play.joint.reshape(H, S, A, B).copy(), 0

    for k in range(1, 61):
        policy, certificate = learner.begin_episode()
        # The paper takes any ε-CCE, so it takes the learner's, once that is shown to be one.
        before, mu = mu, learner._joint_plan.play.joint.reshape(H, S, A, B).copy()
        left = np.zeros((H, S, A + B))
        for h in reversed(range(H)):
            for s in range(S):
                q = paper.q(k, h, s)
                left[h, s] = (gains(q) * mu[h, s]).sum(axis=(1, 2))
                paper.V[:, h, s] = upper, lower = (q * mu[h, s]).sum(axis=(1, 2))
                if (mu[h, s] != before[h, s]).any():
                    assert upper - lower == pytest.approx(least_width(q), abs=1e-5)
        assert left.max() <= 0.2 * sqrt(H / k)
        assert learner._joint_plan.values == pytest.approx(paper.V, abs=1e-9)
        left_by_step = sum(part.max(axis=(1, 2), initial=0) for part in np.split(left, [A], 2))
        width = (paper.V[UPPER, 0] - paper.V[LOWER, 0]).mean()
        assert certificate == pytest.approx(width + left_by_step.sum(), abs=1e-9)
        assert policy.max == pytest.approx(mu.sum(axis=3))
        assert policy.min == pytest.approx(mu.sum(axis=2))
        mixed += (mu.max(axis=(2, 3)) < 0.9).mean()

        s = int(random.integers(S))
        for h in range(H):
            a, b = divmod(int(mu[h, s].cumsum().searchsorted(draws.random())), B)
            assert learner.act(h, s) == (a, b)
            after = int(random.choice(S, p=weights[h] @ kernels[:, s, a, b]))
            learner.observe(h, s, a, b, rewards[s, a, b], after)
            paper.regress(k, h, s, a, b, after)
            s = after

    assert mixed > 30, "most states must need a mixed CCE"
    assert 0.1 < np.mean(np.array(paper.variances) > H**2 / d) < 0.9, "σ² must vary"
