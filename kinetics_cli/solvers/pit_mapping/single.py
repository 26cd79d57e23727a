"""ENSAM: one parameter, from a guess however bad. It first looks for three points on which U bends upward."""

import math

from kinetics_cli.solvers.pit_mapping.pit import Pit

MOST_MOVES = 300  # the paper lets a parameter with no influence grow until it overflows


class _Triplet:
    """U at centre - step, centre and centre + step."""

    def __init__(self, pit: Pit) -> None:
        self.pit, self.index = pit, pit.varied[0]
        self.guarded, self.from_zero = pit.guards(self.index), False
        self.around(float(pit.parameters.values[self.index]), pit.step(self.index))

    def at(self, place: float) -> float:
        return self.pit.visit([place])

    def around(self, centre: float, step: float) -> None:
        self.centre, self.step = max(centre, step) if self.guarded else centre, step  # PLUSKA
        self.middle = self.pit.lowest if self.centre == self.pit.parameters.values[self.index] else self.at(self.centre)
        self.right, self.left = self.at(self.centre + step), self.at(self.centre - step)

    @property
    def bend(self) -> float:
        return (self.left + self.right) / 2 - self.middle

    def go_right(self) -> None:
        """Figure 4, I and II A: on downhill, with twice the step."""
        self.centre, self.step, self.middle, self.from_zero = self.centre + self.step, 2 * self.step, self.right, False
        self.right = self.at(self.centre + self.step)

    def go_left(self) -> None:
        if self.guarded and self.centre < 3 * self.step:  # figure 5: span from zero to the centre
            self.left = self.left if self.from_zero else self.at(0.0)
            self.centre = self.step = self.centre / 2
            self.right, self.middle, self.from_zero = self.middle, self.at(self.centre), True
        else:
            self.centre, self.step, self.middle = self.centre - self.step, 2 * self.step, self.left
            self.left = self.at(self.centre - self.step)

    def narrow(self) -> None:
        """Figure 4, II B: the centre is the lowest of the three, so halve the step about the lowest point."""
        self.step, self.from_zero = self.step / 2, False
        if (right := self.at(self.centre + self.step)) < self.middle:
            self.centre, self.left, self.middle = self.centre + self.step, self.middle, right
        elif (left := self.at(self.centre - self.step)) < self.middle:
            self.centre, self.right, self.middle = self.centre - self.step, self.middle, left
        else:
            self.left, self.right = left, right


def _convex_to_zero(pit: Pit, triplet: _Triplet) -> None:
    pit.tell("KONVEX TILL NOLL")
    pit.estimate_variance(pit.lowest)
    rise = max(triplet.right - triplet.left, pit.noise(pit.lowest))
    step = 2 * triplet.centre * (pit.variance / rise if pit.variance > 0 else 1.0)
    pit.record(triplet.index, 0.0, -step, -step)


def adjust_alone(pit: Pit) -> None:
    triplet, index, retries = _Triplet(pit), pit.varied[0], 0
    for _ in range(MOST_MOVES):
        noise = pit.noise(triplet.middle)
        if not math.isfinite(triplet.bend):
            triplet.narrow()
            continue
        if triplet.bend < noise:
            if triplet.from_zero and triplet.right < triplet.left + noise:
                _convex_to_zero(pit, triplet)
                return
            if triplet.from_zero or triplet.right > triplet.left + noise:
                triplet.go_left()
            elif triplet.step < 1e100:
                triplet.go_right()
            else:
                return
            continue
        move = (triplet.left - triplet.right) / (4 * triplet.bend)
        least, bottom = triplet.centre + triplet.step * move, triplet.middle - triplet.bend * move * move
        pit.estimate_variance(bottom)
        deviation = triplet.step * math.sqrt(pit.variance / triplet.bend) if pit.variance > 0 else -triplet.step
        pit.record(index, least, deviation, deviation)
        if cut := least < 0 and bool(pit.parameters.protected[index]):
            pit.tell("MIKO", index + 1)
        before = pit.lowest
        if pit.visit([0.0 if cut else least], "PROVA") <= before * (1 + pit.settings.tolerance) or (cut and pit.group):
            # At zero, or after a parabola that went below zero, one more attempt is made with a shorter step.
            if retries or pit.group or not ((cut and not triplet.from_zero) or bottom < 0):
                return
            retries, triplet.from_zero = 1, False
            triplet.around(float(pit.parameters.values[index]), abs(deviation) / 2)
        elif triplet.middle > triplet.left:
            triplet.go_left()
        elif triplet.middle > triplet.right:
            triplet.go_right()
        else:
            triplet.narrow()
            if 0 <= triplet.bend < 1.05 * noise:  # a skew pit, narrowed down to the rounding
                return
