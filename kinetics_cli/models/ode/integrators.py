"""The interface of an integrator of rate equations, and the choice among the methods."""

from abc import ABC, abstractmethod

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.models.ode import matrix_exponential, merson, radau
from kinetics_cli.models.ode.breakpoints import TimeSpan
from kinetics_cli.models.ode.system import OdeSystem, OdeTrajectory

DEFAULT_ODE_ACCURACY = 1e-9  # the relative error in a fit
MERSON_ACCURACY = 1e-6  # in a fit; Merson's estimate of the error is a cautious one
MERSON_MARGIN = 10.0  # for the same reason, it is asked for this much less where more accuracy is wanted


class Integrator(ABC):
    """A way of solving a batch of initial value problems over spans that hold no event."""

    @abstractmethod
    def integrate(
        self, system: OdeSystem, slots: Array, state: Array, span: TimeSpan, times: Array, accuracy: float
    ) -> OdeTrajectory:
        """Integrate from `state` (lanes, S, W) over `span`, with values at those `times` (lanes, T) that are finite."""

    @abstractmethod
    def failure_message(self, when: str) -> str:
        """Return what to tell the user when the method has given up, and no species goes to infinity."""


class AutomaticIntegrator(Integrator):
    """The matrix exponential where the network is of first order and that can be trusted, and Radau IIA elsewhere."""

    def integrate(
        self, system: OdeSystem, slots: Array, state: Array, span: TimeSpan, times: Array, accuracy: float
    ) -> OdeTrajectory:
        if not matrix_exponential.applies(system):
            return radau.integrate(system, slots, state, span, times, accuracy)
        trajectory = matrix_exponential.integrate(system, slots, state, span, times, accuracy)
        retried = np.flatnonzero(trajectory.failed)
        if len(retried):  # a guess that has overflowed is not worth integrating
            has_overflowed = matrix_exponential.has_overflowed(system, slots[retried])
            abandoned = retried[has_overflowed]
            trajectory.final[abandoned] = state[abandoned]
            trajectory.reached[abandoned] = span.start[abandoned]
            retried = retried[~has_overflowed]
        if len(retried):
            own_span = TimeSpan(span.start[retried], span.end[retried])
            by_radau = radau.integrate(system, slots[retried], state[retried], own_span, times[retried], accuracy)
            for of_all, of_retried in zip(trajectory, by_radau, strict=True):
                of_all[retried] = of_retried
        return trajectory

    def failure_message(self, when: str) -> str:
        cause = "a rate is not finite there, or changes too abruptly or too often"
        return f"the solution cannot be continued{when}: {cause}"


class MersonIntegrator(Integrator):
    """The Kutta-Merson method, by which Barnes integrated."""

    def integrate(
        self, system: OdeSystem, slots: Array, state: Array, span: TimeSpan, times: Array, accuracy: float
    ) -> OdeTrajectory:
        tolerance = MERSON_ACCURACY if accuracy >= DEFAULT_ODE_ACCURACY else MERSON_MARGIN * accuracy
        return merson.integrate(system, slots, state, span, times, tolerance)

    def failure_message(self, when: str) -> str:
        return f"Kutta-Merson ran out of steps{when}; the system may be stiff, which --method best allows for"
