"""The cases of tests/cases/kore.py, in full."""

from tests.cases.kore import study


def main():
    for short in (False, True):
        print("KORE, 10,000", "short noisy runs:" if short else "random runs:", dict(study(10_000, short)))


if __name__ == "__main__":
    main()
