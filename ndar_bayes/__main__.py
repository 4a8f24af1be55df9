"""`python -m ndar_bayes`."""

from ndar_bayes.cli import main

if __name__ == "__main__":
    main()
