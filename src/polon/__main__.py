"""``python -m polon``."""

from polon.cli import main

if __name__ == "__main__":
    main(prog_name="polon")
