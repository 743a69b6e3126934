"""Learners as users wrote them for the first release, when fewer names were taken."""

from learners import Learner, Plan


class Dyna(Learner):
    """It replays each move, saves itself as it goes, and has its own uses for some names."""

    saved = ("moves", "plans")

    def __init__(self, model, seed=0, fits=3, takes=2, autosave=None):
        self.fits, self.takes, self.autosave = fits, takes, autosave
        super().__init__(model, seed=seed)
        self.fit_test = self._recover = self._aim_at = self._proven = self._at_work = "mine"
        self.moves = self.plans = 0
        self.replaying = False

    def plan(self):
        self.plans += 1
        if self.autosave:
            self.save(self.autosave)
        return Plan(self.current.policy, 1 / self.episodes)

    def learn(self, *move):
        self.moves += 1
        if not self.replaying:
            self.replaying = True
            for _ in range(self.takes):
                self.observe(*move)
            self.replaying = False
            if self.autosave:
                self.save(self.autosave)
