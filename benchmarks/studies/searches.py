"""The cases of tests/cases/searches.py, in full."""

from tests.cases.searches import MODELS, study


def main():
    print("Searches that succeed, of 40:", {name: int(study(name, 40)) for name in MODELS})


if __name__ == "__main__":
    main()
