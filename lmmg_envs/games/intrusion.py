"""An attacker and a defender on a network of hosts, with named unknown chances."""

from functools import partial

from lmmg_envs.formats.enumeration import from_function
from lmmg_envs.game import Game, View
from lmmg_envs.games.instance import generators
from lmmg_envs.support.checks import whole_number
from lmmg_envs.unknowns.expression import Chance, Unknown

Taken = tuple[int, ...]  # 1 for each host that the attacker holds

_MOST_HOSTS = 13


def intrusion(hosts: int = 4, horizon: int = 8, network: int = 0, seed: int = 0) -> Game:
    """An intrusion into a network, whose chances are named unknowns.

    All hosts begin clean. At each step the max player scans one and the min player attacks one. A
    scan cleans a taken host with chance `detect`. An attack takes a clean host i with chance
    `exploit_i`, times 1 − `block` if that host is being scanned. Each step costs the max player the
    worth of the hosts that are taken when it begins. The worths sum to 1, and `network` picks them.

    Each unknown may be anything from 0 to 1. In truth `detect` is 0.7 and `block` is 0.6, and the
    seed draws each `exploit_i` from 0.3 to 0.9.
    """
    hosts = whole_number("hosts", hosts, 2, _MOST_HOSTS)
    public, hidden = generators(whole_number("network", network))[0], generators(seed)[1]
    worths = public.uniform(0.5, 1.5, hosts)
    worths = (worths / worths.sum()).tolist()
    scans, attacks = ({f"{verb} {i}": i for i in range(hosts)} for verb in ("scan", "attack"))
    detect, block = Unknown("detect"), Unknown("block")
    exploits = [Unknown(f"exploit_{host}") for host in range(hosts)]
    truth = {each.name: round(hidden.uniform(0.3, 0.9), 3) for each in exploits}

    def successors(taken: Taken, scan: str, attack: str) -> dict[Taken, Chance]:
        scanned, attacked = scans[scan], attacks[attack]
        chances: dict[Taken, Chance] = {taken: 1.0}
        if taken[scanned]:
            chances = _flipped(chances, scanned, detect)
        if not taken[attacked]:
            works = exploits[attacked] * (1 - block if attacked == scanned else 1)
            chances = _flipped(chances, attacked, works)
        return chances

    return from_function(
        successors,
        lambda taken, *_: 0.0 - sum(w for w, held in zip(worths, taken, strict=True) if held),
        start=(0,) * hosts,
        actions=(list(scans), list(attacks)),
        weights={"detect": 0.7, "block": 0.6, **truth},
        horizon=horizon,
        code=list,
        view=View(text=partial(_text, worths)),
    )


def _flipped(chances: dict[Taken, Chance], host: int, chance: Chance) -> dict[Taken, Chance]:
    """After `host` has changed hands with that `chance`."""
    after, stays = {}, 1 - chance
    for taken, so_far in chances.items():
        after[taken] = so_far * stays
        after[(*taken[:host], 1 - taken[host], *taken[host + 1 :])] = so_far * chance
    return after


def _text(worths: list[float], taken: Taken) -> str:
    held = [f"{host} (worth {worths[host]:.2f})" for host, each in enumerate(taken) if each]
    return f"taken: {', '.join(held) or 'none'}"
