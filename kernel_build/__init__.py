"""Build the kernels' shared libraries. This is no part of the installed package, and needs only the standard library.

`hook` is what pip runs, and `__main__` serves developers. `header` writes the C declarations of the records, `targets`
describes the platforms, `compilers` finds a compiler, and `libraries` runs it.
"""
