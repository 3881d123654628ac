"""`python -m savart`."""

from savart.cli import main

if __name__ == "__main__":
    main()
