"""Rules played in bulk give the games that they gave move by move."""

import pytest
from helpers.notes import equal_returns

from lmmg_envs import load


@equal_returns
@pytest.mark.parametrize(
    ("width", "height", "horizon", "released"),
    [
        (2, 1, 3, "0c528f45053b2830"),
        (3, 3, 8, "2889bee0a2f31b43"),
        (5, 4, 2, "25de8937cb72ef39"),
        (8, 5, 40, "82c574a690ad39bb"),
    ],
)
def test_soccer_keeps_its_released_fingerprints(width, height, horizon, released):
    game = load("soccer", width=width, height=height, horizon=horizon)
    assert game.fingerprint.startswith(released)
