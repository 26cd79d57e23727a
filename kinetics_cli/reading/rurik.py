"""LETAGROP's input: a stream of numbered instructions, as in the paper's section "Input".

It is bare numbers, so one slip shifts all that follows. Every number is therefore read as a named item and checked
against what is known so far, which makes the first wrong one as near to the slip as it can be.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from kinetics_cli.core.errors import MAX_SPECIES, MAX_VALUES, InputError, Place
from kinetics_cli.core.results import Head
from kinetics_cli.reading.cards import Cards, without_comment
from kinetics_cli.reading.control import KINDS, first_word, is_end, is_skipped
from kinetics_cli.reading.numbers import Item, list_items

FINISH = -1
ABSORBANCE, FORMATION_CURVE, EMF, FIRST_ORDER, FORMULA = 1, 2, 3, 4, 5  # the values of Typ


@dataclass
class Sizes:
    """The counts that the stream has declared so far, under the paper's names. -1 is not yet."""

    typ: int = -1
    ns: int = -1
    nag: int = 0
    nas: int = 0
    nap: int = 0
    nk: int = -1
    nak: int = 0
    nks: int = 0
    first: int = 1
    last: int = 0
    steps: bool = False

    @property
    def complete(self) -> bool:
        return self.typ > 0 and self.ns > 0 and self.nk >= 0


class Instruction(NamedTuple):
    rurik: int
    place: Place
    items: dict[str, Any]
    sizes: Sizes  # once it has been carried out


class StreamRun(NamedTuple):
    head: Head
    control: Place
    instructions: list[Instruction]
    bare: bool  # it has no title cards, and its headlines stand in for them


class _Reader:
    def __init__(self, cards: Cards, index: int) -> None:
        self.cards, self.index, self.sizes = cards, index, Sizes()
        self.waiting, self.repeated, self.after_comma, self.read = deque[Item](), 0, True, 0
        self.rurik, self.item = 0, Item(0.0, 1, 0, 1)

    @property
    def place(self) -> Place:
        return self.cards.place(self.index - 1).at(self.item.start, self.item.end)

    def fault(self, cause: str, place: Place | None = None) -> InputError:
        return InputError(place or self.place, f"Rurik {self.rurik}: {cause}" if self.rurik else cause)

    def number(self, what: str) -> float:
        while not self.waiting:
            card = self.cards.get(self.index)
            if card is None or is_end(card) or first_word(card) in KINDS:
                expected = f"{what} is expected" if self.rurik else "a Rurik number is expected; -1 ends a stream"
                raise self.fault(f"the stream has no end: it stops where {expected}", self.cards.place(self.index))
            self.index += 1
            if not is_skipped(card):
                items, self.after_comma = list_items(without_comment(card), self.after_comma)
                self.waiting.extend(items)
        self.item, self.repeated, self.read = self.waiting[0], self.repeated + 1, self.read + 1
        if self.repeated == self.item.repeats:
            self.repeated = 0
            self.waiting.popleft()
        if self.item.fault or self.read > MAX_VALUES:
            raise self.fault(
                f"expected {what}, but {self.item.fault or f'the run passes the limit of {MAX_VALUES:,} values'}"
            )
        return self.item.value

    def whole(self, what: str, low: int, high: int = MAX_VALUES) -> int:
        value = self.number(what)
        if not (value.is_integer() and low <= value <= high):
            allowed = f"from {low} to {high:,}" if low <= high else "of which there is none yet"
            raise self.fault(f"expected {what}, a whole number {allowed}, but found {value:g}")
        return int(value)

    def numbers(self, count: int, what: str, of: str = "") -> list[float]:
        return [self.number(f"{what} {index}{of}") for index in range(1, count + 1)]

    def end_of_card(self, reason: str) -> None:
        if self.waiting:
            self.item = self.waiting[0]
            raise self.fault(f"nothing may follow on this card: {reason}")

    def text(self, what: str) -> Place:
        self.end_of_card(f"{what} is on the next")
        if self.cards.get(self.index) is None:
            raise self.fault(f"the stream has no end: it stops where {what} is expected")
        self.index += 1
        return self.cards.place(self.index - 1)

    def need(self, **conditions: bool) -> None:
        names = {
            "typ": "its Typ (Rurik 9)",
            "data": "data (Rurik 6)",
            "k": "parameters (Rurik 7)",
            "steps": "steps (Rurik 3, 19 or 20)",
        }
        for key, holds in conditions.items():
            if not holds:
                raise self.fault(f"this comes before the stream has {names[key]}")

    def ready(self) -> dict[str, Any]:
        self.need(typ=self.sizes.typ > 0, data=self.sizes.ns > 0, k=self.sizes.nk >= 0)
        return {}

    def shot(self) -> dict[str, Any]:
        self.ready()
        self.need(steps=self.sizes.steps)
        return {}

    def data(self) -> dict[str, Any]:
        sizes = self.sizes
        sizes.ns, sizes.nag, sizes.nas, sizes.nap = (
            self.whole("Ns", 1),
            self.whole("Nag", 0),
            self.whole("Nas", 0),
            self.whole("Nap", 1),
        )
        common, groups = self.numbers(sizes.nag, "ag"), []
        for group in range(1, sizes.ns + 1):
            count, own = self.whole(f"Np of group {group}", 1), self.numbers(sizes.nas, "as", f" of group {group}")
            groups.append(
                (
                    own,
                    [
                        self.numbers(sizes.nap, "ap", f" of point {point} in group {group}")
                        for point in range(1, count + 1)
                    ],
                )
            )
        sizes.first, sizes.last, sizes.steps = 1, sizes.ns, False
        return {"ag": common, "groups": groups}

    def _constant(self, index: int) -> tuple[int, float, list[float]]:
        return index, self.number(f"k{index}"), self.numbers(self.sizes.nak, "ak", f" of k{index}")

    def _group_parameters(self) -> dict[str, Any]:
        sizes, before = self.sizes, self.sizes.nks
        sizes.nks = count = self.whole("Nks", 0, 2 * MAX_SPECIES)
        form = self.whole("Nbyks", -2, count)
        if form not in (count, 1, 0, -1, -2):
            raise self.fault(f"expected Nbyks, which is Nks ({count}), 1, 0, -1 or -2, but found {form}")
        self.need(data=sizes.ns > 0 or not count)
        sizes.steps &= count >= before
        if form in (count, 1, -2):
            which = (
                list(range(1, count + 1))
                if form == count
                else [self.whole("the number of a ks", 1, count)]
                if form == 1
                else []
            )
        else:
            which = [self.whole("the number of a ks", 1, count) for _ in range(self.whole("the count of ks", 0, count))]
        groups = range(1, sizes.ns + 1)
        values = [
            [0.0 if form == -1 else self.number(f"ks {index} of group {group}") for index in which] for group in groups
        ]
        return {"Nks": count, "cleared": form in (count, 0), "which ks": which, "ks": values}

    def parameters(self) -> dict[str, Any]:
        sizes = self.sizes
        count = self.whole("Nk", 0, MAX_SPECIES)
        changed = self.whole("Nbyk", -1, count)
        if changed < count:
            self.need(k=sizes.nk >= 0)
        if changed == -1:
            return {
                "unprotected": [
                    self.whole("the number of a k", 1, sizes.nk) for _ in range(self.whole("Negk", 0, sizes.nk))
                ]
            }
        if changed == count:
            sizes.nak = self.whole("Nak", 0, MAX_SPECIES)
            constants = [self._constant(index) for index in range(1, count + 1)]
        else:
            constants = [self._constant(self.whole("the number of a k", 1, count)) for _ in range(changed)]
            if lacking := set(range(sizes.nk + 1, count + 1)) - {index for index, _, _ in constants}:
                raise self.fault(f"Nk has grown to {count}, but k{min(lacking)} is not given")
        sizes.steps &= count >= sizes.nk
        sizes.nk = count
        items = {"Nk": count, "new": changed == count, "k": constants} | self._group_parameters()
        terms = range(self.whole("skin, the count of twist terms", 0))
        return items | {
            "twist": [(self.whole("ik", 1, count), self.whole("jk", 1, count), self.number("sk")) for _ in terms]
        }

    def _varied(self, count: int, index: Callable[[], tuple[int, ...]]) -> list[tuple[Any, ...]]:
        varied: dict[tuple[int, ...], float] = {}
        for _ in range(count):
            if (key := index()) in varied:
                raise self.fault("this parameter is to be varied twice")
            varied[key] = self.number(f"the step w of {'ks' if len(key) > 1 else 'parameter '}{key[-1]}")
        return [(*key, step) for key, step in varied.items()]

    def steps(self) -> dict[str, Any]:
        sizes = self.sizes
        self.need(k=sizes.nk >= 0)
        items: dict[str, Any] = {
            "k steps": self._varied(
                self.whole("N", 0, sizes.nk), lambda: (self.whole("the number of a k", 1, sizes.nk),)
            )
        }
        sizes.steps = True
        if self.rurik == 3:
            return items
        self.need(data=sizes.ns > 0)
        items["Nskott"], groups = self.whole("Nskott", 1, 1000), range(sizes.first, sizes.last + 1)
        if self.rurik == 19:
            common = self._varied(
                self.whole("Nvaks", 0, sizes.nks), lambda: (self.whole("the number of a ks", 1, sizes.nks),)
            )
            return items | {"ks steps": [(group, *each) for group in groups for each in common]}
        count = self.whole("Nvaks", 0, sizes.nks * sizes.ns)
        return items | {
            "ks steps": self._varied(
                count,
                lambda: (
                    self.whole("Rs, a group", sizes.first, sizes.last),
                    self.whole("the number of a ks", 1, sizes.nks),
                ),
            )
        }

    def factor(self) -> dict[str, Any]:
        if not (value := self.number("stekfak, or -tolU")):
            raise self.fault("expected stekfak, or -tolU, but found 0")
        return {"stekfak": value} if value > 0 else {"tolU": -value}

    def tolerances(self) -> dict[str, Any]:
        count, change, found = self.whole("Nok", 0, MAX_SPECIES), self.number("stegbyt"), []
        for index in range(1, count + 1):
            self.number(f"start {index}")
            found.append(self.number(f"tol {index}"))
            if not found[-1] > 0:
                raise self.fault(f"expected tol {index}, which is positive, but found {found[-1]:g}")
        return {"stegbyt": change, "tol": found}

    def problem_type(self) -> dict[str, Any]:
        self.sizes.typ = typ = self.whole("Typ", 1, FORMULA)
        return {"Typ": typ} | ({"formula": self.text("the formula")} if typ == FORMULA else {})

    def groups(self) -> dict[str, Any]:
        sizes = self.sizes
        self.need(data=sizes.ns > 0)
        sizes.first = self.whole("Rs1, the first group", 1, sizes.ns)
        sizes.last = self.whole("Rs2, the last group", sizes.first, sizes.ns)
        return {"Rs1": sizes.first, "Rs2": sizes.last}

    def selector(self) -> dict[str, Any]:
        sizes = self.sizes
        self.shot()
        items: dict[str, Any] = {
            "Styr": self.whole("Styr", 0),
            "sigfak": self.number("sigfak"),
            "Nskytt": self.whole("Nskytt", 1, 1000),
        }
        count = self.whole("Nnew", 0, MAX_SPECIES - sizes.nk)
        items["k"] = [self._constant(sizes.nk + index) for index in range(1, count + 1)]
        sizes.nk, sizes.nks = sizes.nk + count, sizes.nks + count * (sizes.typ == 1)
        return items


_ITEMS: dict[int, Callable[[_Reader], dict[str, Any]]] = {
    1: _Reader.ready,
    2: _Reader.ready,
    3: _Reader.steps,
    4: _Reader.factor,
    5: _Reader.shot,
    6: _Reader.data,
    7: _Reader.parameters,
    8: _Reader.tolerances,
    9: _Reader.problem_type,
    10: lambda reader: {"vmax": reader.whole("vmax", 1)},
    11: _Reader.groups,
    12: lambda reader: {"Skrikut": reader.whole("Skrikut", -2, 1)},
    13: lambda reader: {},
    14: lambda reader: {"text": reader.text("the text").card.rstrip()},
    15: lambda reader: {},
    16: lambda reader: {},
    17: _Reader.selector,
    18: lambda reader: {"val": reader.whole("val", 1, 2)},
    19: _Reader.steps,
    20: _Reader.steps,
    21: _Reader.shot,
}


def read_stream(cards: Cards, index: int) -> tuple[list[Instruction], int]:
    """The instructions from card `index` on, and the card after the one that holds the final -1."""
    reader, instructions = _Reader(cards, index), list[Instruction]()
    while True:
        reader.rurik = 0
        value, place = reader.number("a Rurik number"), reader.place
        if value == FINISH:
            reader.end_of_card("-1 has ended the stream")
            return instructions, reader.index
        if value not in _ITEMS:
            cause = f"expected a Rurik number from 1 to 21, or -1 to end, but found {value:g}"
            if instructions:
                last = instructions[-1]
                cause += f"; was a value of Rurik {last.rurik} (line {last.place.line}) left out or added?"
            raise reader.fault(cause)
        reader.rurik = int(value)
        items = _ITEMS[reader.rurik](reader)
        instructions.append(Instruction(reader.rurik, place, items, Sizes(**vars(reader.sizes))))
