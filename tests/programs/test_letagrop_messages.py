"""Which of LETAGROP's messages are warnings."""

from tests.support import DECKS, result

AHRLAND = (DECKS / "ahrland.deck").read_text()


def levels(stream):
    return {message.code: message.level for message in result(stream).messages}


def test_a_loose_tolerance_is_a_warning():
    assert levels(AHRLAND.replace("3E-7", "1E-2").replace("3E-8", "1E-3"))["loose_tolerance"] == "warning"


def test_an_idle_shot_is_a_note():
    straight_line = "MODFNK\n9 1\n6 1 0 0 2  4  1.1 0  2.9 1  5.1 2  6.9 3\n7 2 2 0 1 2  0 0 0\n3 2  1 0.1  2 0.1\n"
    assert levels(f"{straight_line}1 5 -1\n")["idle_shot"] == "note"
