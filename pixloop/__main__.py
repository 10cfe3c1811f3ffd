"""`python -m pixloop`."""

from pixloop.cli.main import main

if __name__ == "__main__":
    main()
