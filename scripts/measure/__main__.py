"""Make a table or a figure of the manual. See NAME --help for its flags."""

import argparse
import sys
from importlib import import_module
from pathlib import Path

# Each is a module of this package that has a `main()`, with "_" for "-".
MEASUREMENTS = {
    "benchmark": "speed and growth; scripts/benchmark sets it up",
    "catalogue": "writes docs/games.md",
    "certificates": "Nash-UCRL's certificates",
    "check-power": "the power of `lmmg check`; writes docs/conformance.md",
    "coverage": "coverage of the confidence sets",
    "draft-coverage": "coverage of `certify` on drafted tables",
    "fit": "power and cost of the test of fit",
    "generalisation": "gaps on held-out weights; writes them into docs/generalisation.md",
    "libraries": "the MARL libraries beside Nash-UCRL",
    "log-coverage": "coverage of `certify`",
    "opponents": "regret against opponents",
    "pig": "Pig to 100, played until it ends",
    "probes": "the references and recipes under `lmmg probe`; writes docs/probes.md",
    "proofs": "episodes that `certified` needs",
    "references": "tunes and runs the benchmark's references; writes docs/benchmark.md",
    "results": "the paper's claims and the learners compared; writes them into docs/results.md",
    "tournament": "Littman's soccer tournament",
}


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python scripts/measure",
        usage="%(prog)s NAME [FLAGS]",
        description=__doc__,
        epilog="\n".join(f"  {name:16}{about}" for name, about in MEASUREMENTS.items()),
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
