"""What a REPORT reads off a curve: `at`, `area`, `peak`, `peak_at` and `reaches`, each with its gradient.

The curve is replaced by Chebyshev interpolants on pieces, which are cut until they follow it to a stated precision
(Trefethen, Approximation Theory and Approximation Practice, 2013). The pieces end at every event and kink.
"""
