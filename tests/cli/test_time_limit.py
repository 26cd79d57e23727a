"""What a run keeps when its time is up. The clock here counts looks at it, so that nothing depends on the machine."""

from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest

from kinetics_cli.core import deadline
from tests.support import DECKS, codes, records, result, rows, values

T = np.linspace(0, 10, 20)
DATA = f"DATA t y\n{rows(T, np.exp(-0.3 * T) + np.exp(-2 * T) + 0.03 * np.cos(9 * T))}"
TWO_RATES = f"NONLINEST\nMODEL y = exp(-k*t) + a*exp(-m*t)\nPARAMETER k\nPARAMETER m\nPARAMETER a\n{DATA}END\n"


@pytest.fixture
def stopped(monkeypatch):
    """Runs a deck for a share of the looks that it needs in all."""
    looks = count()
    monkeypatch.setattr(deadline, "time", SimpleNamespace(monotonic=lambda: 1000 * next(looks)))
    monkeypatch.setattr(deadline, "OVERTIME_SECONDS", 1e6)

    def at_shares(deck, *shares, **options):
        before, whole = next(looks), result(deck, time_limit=1e15, **options)
        needed = 1000 * (next(looks) - before)
        return whole, [result(deck, time_limit=share * needed, **options) for share in shares]

    return at_shares


def test_at_every_stage_the_result_holds_the_best_so_far_and_says_what_is_undone(stopped):
    whole, partial = stopped(TWO_RATES, *np.linspace(0.15, 0.99, 25))
    searching = [each for each in partial if "time_limit" in codes(each)]
    limiting = [each for each in partial if "limits_unfinished" in codes(each)]
    assert whole == result(TWO_RATES) and searching and limiting
    assert {each.status for each in searching} == {"not_converged"} and {each.status for each in limiting} == {"ok"}
    squares = [each.sum_of_squares for each in searching if each.parameters]
    assert (np.diff(squares) < 1e-12).all() and squares[-1] == pytest.approx(whole.sum_of_squares, rel=1e-4)
    for each in limiting:
        assert values(each) == values(whole)
        assert all(low in (None, values(whole, "low")[name]) for name, low in values(each, "low").items())


def test_with_no_time_even_to_work_the_fit_out_the_values_are_kept(stopped, monkeypatch):
    monkeypatch.setattr(deadline, "OVERTIME_SECONDS", 0)
    _, (found,) = stopped(TWO_RATES, 0.4)
    assert (found.status, found.sum_of_squares, set(found.parameters)) == ("not_converged", None, {"k", "m"})


def test_the_variants_that_were_fitted_in_time_are_ranked(stopped):
    variants = "".join(f"VARIANT v{n}\nMODEL y = {n}*exp(-k*t)\nENDVARIANT\n" for n in range(1, 9))
    _, (early, late) = stopped(f"NONLINEST\nPARAMETER k\n{variants}{DATA}END\n", 0.02, 0.45)
    assert (early.status, early.parameters, codes(early)) == ("not_converged", {}, {"time_limit"})
    assert (late.status, late.variant) == ("not_converged", "v2") and "v8" in late.messages[0].text


def test_the_selector_keeps_its_best_choice(stopped):
    deck = (DECKS / "diprotic_acid.deck").read_text().replace("END", "TRY L + 3 H <=> H3L\nTRY 2 L + H <=> HL2\nEND")
    _, (found,) = stopped(deck, 0.6)
    assert found.status == "not_converged" and found.sum_of_squares < 1.5 * found.points * 0.1**2  # its noise
    assert found.selection[0].change == "start" and "best choice of species so far" in found.messages[0].text


def test_a_rurik_stream_keeps_what_its_last_instruction_left(stopped):
    whole, (found,) = stopped((DECKS / "letagrop_first_order.deck").read_text(), 0.5)
    assert found.status == "not_converged" and set(found.parameters) == set(whole.parameters)


def test_setting_up_and_reading_count():
    chain = "".join(f"REACTION S{n} -> S{n + 1} : 1\n" for n in range(1900))
    (big,) = records("run", "--time-limit", 1e-6, stdin=f"NONLINEST\n{chain}INITIAL S0=1\nSIMULATE 0 9 2\nEND\n")
    (table,) = records("kore", "--time-limit", 1e-6, stdin=rows(T, np.exp(-T)))
    assert [(each["status"], codes(each)) for each in (big, table)] == [("not_converged", {"time_limit"})] * 2


def test_a_long_library_call_is_abandoned_at_the_limit():
    from threading import Event

    never = Event()
    with pytest.raises(deadline.OutOfTimeError), deadline.time_limit(0.01):
        deadline.interruptibly(never.wait)
    never.set()
