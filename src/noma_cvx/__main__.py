"""`python -m noma_cvx` is `noma-cvx`."""

from noma_cvx.cli.main import main

if __name__ == "__main__":
    main()
