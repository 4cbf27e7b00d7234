"""`python -m altdesign` is the `altdesign` command."""

from ._cli import main

if __name__ == "__main__":
    main()
