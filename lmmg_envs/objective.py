"""What the players of a game maximise and minimise: a sum, a discounted sum or an average."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from lmmg_envs.errors import InputError, InputNote
from lmmg_envs.support import limits
from lmmg_envs.support.arrays import Floats
from lmmg_envs.support.checks import choice, real_number, whole_number

CRITERIA = ("total", "average", "until_end")


class Objective(NamedTuple):
    """Σ_h `discount`^h r_h over `horizon` steps or for ever; Σ_h r_h until the game ends; or the
    long-run average of r_h."""

    horizon: int | None
    discount: float = 1.0
    criterion: str = "total"

    @classmethod
    def checked(
        cls, horizon: object, discount: object = None, criterion: object = None
    ) -> "Objective":
        """From a user's three values, with None for one that was left out."""
        if criterion is not None and choice("criterion", criterion, CRITERIA) == "average":
            for key, value in (("discount", discount), ("horizon", horizon)):
                if value is not None:
                    raise InputError(
                        f"{key} cannot be given with criterion=average, which weighs all steps "
                        "alike, for ever"
                    )
            return cls(None, 1.0, "average")
        factor = 1.0 if discount is None else real_number("discount", discount)
        if criterion == "until_end":
            if horizon is not None or factor != 1:
                raise InputError(
                    f"{'discount' if horizon is None else 'horizon'} cannot be given with "
                    "criterion=until_end, which adds up all rewards alike until the game ends"
                )
            return cls(None, 1.0, "until_end")
        if not 0 < factor <= 1:
            raise InputError(f"discount must be above 0 and at most 1, not {factor!r}")
        if horizon is not None:
            return cls(whole_number("horizon", horizon, 1, limits.HORIZON), factor)
        if factor == 1:
            raise InputError(
                "horizon must be a whole number, unless the game has a discount below 1 or "
                "criterion=average. For the plain sum with no horizon, give criterion=until_end"
            )
        return cls(None, factor)

    def changed(self, changes: Mapping[str, Any], *, note: bool = False) -> "Objective":
        """What a source's objective becomes when some of its three parts are given."""
        discount, criterion = changes.get("discount"), changes.get("criterion")
        if all(value is None for value in changes.values()) and self.horizon is None:
            return self
        if changes == {"discount": 1} and self.criterion == "until_end":
            return self
        if criterion is not None and choice("criterion", criterion, CRITERIA) != "total":
            return self.checked(changes.get("horizon"), discount, criterion)
        factor = self.discount if discount is None else self.checked(1, discount).discount
        replaces_horizon = discount is not None and factor < 1 and self.discount == 1
        horizon = changes.get("horizon", None if replaces_horizon else self.horizon)
        if note and discount == 1 and horizon and "horizon" not in changes:
            message = f"discount=1 keeps horizon={horizon}, as a plain sum needs an end"
            message += ". To play until the game itself ends, give criterion=until_end"
            warnings.warn(message, InputNote, stacklevel=4)
        return self.checked(horizon, factor, criterion)

    def parts(self) -> dict[str, Any]:
        """As the arguments of a `Model`, with None for a default."""
        return {
            "horizon": self.horizon,
            "discount": None if self.discount == 1 else self.discount,
            "criterion": None if self.criterion == "total" else self.criterion,
        }

    def traits(self) -> set[str]:
        if self.criterion != "total":
            return {self.criterion}
        if self.horizon is None:
            return {"discounted_forever"}
        return {"discount"} if self.discount < 1 else set()


def for_horizon(key: str, table: Floats, axes_by_step: int, horizon: int | None) -> Floats:
    """Rewards or weights, which may be given by step, as another horizon needs them."""
    if table.ndim < axes_by_step:
        return table
    if horizon is None:
        if (table != table[0]).any():
            raise InputError(f"its {key} differ by step")
        return table[0]
    if horizon > len(table):
        raise InputError(f"the game gives {key} for {len(table)} steps only")
    return table[:horizon]


@contextmanager
def changing(old: Objective, new: Objective) -> Iterator[None]:
    """Say, of a refusal within, that it stopped this change."""
    try:
        yield
    except InputError as error:
        if new.horizon is not None:
            raise InputError(f"horizon cannot be {new.horizon}: {error}") from None
        advice = f". To discount within it, give horizon={old.horizon} as well"
        why = f"{error}{advice if new.discount < 1 else ''}"
        raise InputError(f"the game cannot lose its horizon: {why}") from None
