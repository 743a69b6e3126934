"""Make one of the manual's tables or figures. Each NAME has its own flags: see NAME --help."""

import argparse
import sys
from importlib import import_module
from pathlib import Path

# Each is a module of this package that has a `main()`, with "_" for "-".
MEASUREMENTS = {
    "benchmark": "speed and growth, for docs/performance.md; scripts/benchmark sets it up",
    "catalogue": "writes docs/games.md",
    "certificates": "Nash-UCRL's certificates, for docs/certified.md",
    "coverage": "coverage of the confidence sets, for docs/guarantees.md",
    "draft-coverage": "coverage of `certify` on drafted tables, for docs/drafts.md",
    "fit": "power and cost of the test of fit, for docs/model-fit.md",
    "libraries": "the MARL libraries beside Nash-UCRL, for docs/libraries.md",
    "log-coverage": "coverage of `certify`, for docs/logs.md",
    "opponents": "regret against opponents, for docs/opponents.md",
    "pig": "Pig to 100, played until it ends, for docs/objectives.md",
    "proofs": "episodes that `certified` needs, for docs/certified.md",
    "results": "writes the tables and figures of docs/results.md",
    "tournament": "Littman's soccer tournament, for docs/opponents.md",
}


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python scripts/measure",
        usage="%(prog)s NAME [FLAGS]",
        description=__doc__,
        epilog="\n".join(f"  {name:14}{about}" for name, about in MEASUREMENTS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("name", nargs="?", choices=MEASUREMENTS, metavar="NAME")
    name = parser.parse_args(sys.argv[1:2]).name
    if name is None:
        parser.print_help()
        return
    # As a package, so that a module here, such as coverage, hides no library of that name.
    sys.path[0] = str(Path(__file__).resolve().parents[1])
    sys.argv[:2] = [f"measure {name}"]
    import_module(f"measure.{name.replace('-', '_')}").main()


if __name__ == "__main__":
    main()
