"""`python -m sweeps` is the `psim` command."""

from sweeps.cli import console

if __name__ == "__main__":
    console()
