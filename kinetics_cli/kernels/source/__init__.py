"""Python for Numba to compile. It allocates nothing and raises nothing, so the machine code needs no runtime."""
