"""Redraw Figures 2 to 10 of D. M. Feldmann, Phys. Rev. B 69, 144515 (2004), and compare numbers."""

import argparse
from pathlib import Path

import comparison
import heights
import strip
import uniform
from scenes import PAPER_SIZE

SMALLEST_SIZE = 32


def main() -> None:
    parser = argparse.ArgumentParser(prog="python examples/paper", description=__doc__)
    parser.add_argument("--size", type=int, default=PAPER_SIZE, help="pixels along each side")
    parser.add_argument("--out", type=Path, default=Path("paper_figures"), help="where to draw")
    arguments = parser.parse_args()
    if arguments.size < SMALLEST_SIZE or arguments.size % 2:
        parser.error(f"--size must be even, and at least {SMALLEST_SIZE}")
    if arguments.size != PAPER_SIZE:
        print(f"The samples scale with the map. The paper's numbers are for --size {PAPER_SIZE}.")
    arguments.out.mkdir(parents=True, exist_ok=True)
    for part in (uniform, comparison, strip, heights):
        part.run(arguments.size, arguments.out)
    print(f"\nThe figures are in {arguments.out}.")


if __name__ == "__main__":
    main()
