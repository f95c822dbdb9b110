"""python -m bikit is the bikit command."""

from bikit.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
