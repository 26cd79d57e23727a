"""The innermost loops, in C: formula evaluation, the integrators, the equilibrium solvers and pit mapping.

`source` holds the C, which `kernel_build` in the checkout compiles into `lib` when the package is installed. A job gets
the library through `loading` and runs it through `calling`, with the records of `arguments` and `letagrop_arguments`,
which `layout` lays out as C structs. `tapes` and `elimination` turn formulas and sparse matrices into such records, and
`callbacks` lets a kernel call Python.
"""
