"""A kernel that calls Python back must lose no exception, and no signal."""

import ctypes
import os
import signal

import pytest

from kinetics_cli.kernels.callbacks import Callback

CFunction = ctypes.CFUNCTYPE(ctypes.c_bool)


def test_a_callback_answers_until_it_fails_and_the_failure_is_then_raised():
    divisors = iter([1, 2, 0, 3])
    quotients = []
    with pytest.raises(ZeroDivisionError), Callback(lambda: quotients.append(6 // next(divisors))) as address:
        goes_on = [CFunction(address)() for _ in range(4)]
    assert (goes_on, quotients) == ([True, True, False, False], [6, 3])


@pytest.mark.skipif(os.name != "posix", reason="it needs the C library's `raise`")
def test_a_signal_that_came_while_the_kernel_ran_stops_it():
    answers = []
    goes_on = []
    with pytest.raises(KeyboardInterrupt), Callback(lambda: answers.append(1)) as address:
        # No Python runs between the signal and the callback, as none does inside a kernel.
        send = map(ctypes.CDLL(None)["raise"], [signal.SIGINT.value])
        goes_on.extend(zip(send, iter(CFunction(address), None), strict=False))
    assert (goes_on, answers) == ([(0, False)], [])
