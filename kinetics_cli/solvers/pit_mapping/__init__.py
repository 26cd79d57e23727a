"""LETAGROP, "seek the pit" (Sillén and Warnqvist, Arkiv för Kemi, 1969).

A shot maps the sum of squares U around a centre, and goes to the least of the paraboloid through those points.
`pit` holds the state, `paraboloid` is LETA, GROP and MIKO, `single` is ENSAM, and `shots` is PROVA and SLUSS.
"""
