"""Pit mapping, the minimiser of LETAGROP (Sillén and Warnqvist, Arkiv för Kemi 31, 1969, parts 6 and 7).

A "shot" evaluates the sum of squares U around a centre, fits a paraboloid through those points, and goes to its
minimum. It needs no derivatives. `METHOD LETAGROP` and the streams of `programs.letagrop` both use it. The method
itself is a kernel, which `kernels/source/pit.h` maps.

    pit     the state of one level
    shots   what can be done with it; the kernel calls back here for each value of U
    events  what a shot reports on the way
"""
