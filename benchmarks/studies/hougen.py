"""The cases of tests/cases/hougen.py, in full."""

from tests.cases.hougen import coverage, rankings, recoveries


def main():
    print("Other constants and designs recovered, of 40:", recoveries(40), flush=True)
    print("Coverage of A to F in 200 noisy fits:", coverage(200), flush=True)
    print("The true law first or level, of 10:", rankings(10))


if __name__ == "__main__":
    main()
