"""The readers of the keyword cards: one function for each card, which scans it and yields statements.

| Module | Cards |
|---|---|
| `declarations` | PARAMETER, CONSTANT, LET, REPORT, EXPERIMENT |
| `observations` | OBSERVE, MODEL, SIGMA, ERRORS, PRIOR |
| `spectra` | ABSORBANCE, SHIFT, SPECTRUM |
| `data`, `inline_data`, `data_file` | DATA, COLUMN, RANGE, OMIT |
| `mechanism` | REACTION with rate constants, ODE, ARRHENIUS, EYRING |
| `equilibria` | REACTION with an equilibrium constant, SPECIES, SOLVENT, SOLID, ACTIVITY, CHARGE, COMPONENTS |
| `protocol` | INITIAL, FIX, START, AT, EQUILIBRATE, INPUT, RESPONSE, GAS, VESSEL, CELL, BURETTE |
| `reactors` | VOLUME, FEED, OUTFLOW, REACTOR, HEAT |
| `grids` | SIMULATE, SWEEP |
| `units` | UNITS |
| `method` | METHOD |
| `plot` | PLOT |

A card that only one program has, such as TRY, is read in `cards.py` of that program.

To add a card:

1. Define its statement as a NamedTuple, and write its reader, beside those that are like it. The statement holds for
   the experiment in which its card stands, unless it is yielded within `ForWholeRun`.
2. Enter the reader in the table of cards at the end of that module, which programs join as a whole. If the module has
   none, enter it in `CARDS` of each program that takes it.
3. Give what it says a field in `study`, fill that field in `cards/builder`, and use it in `compiler`.
4. If the field holds a formula, yield it from the `formulas` method of its record.
5. If its values must have a certain unit, say so in `cards/builder/units/slots.py`.

Any `Word` or formula in a statement may name a column, and is looked for in the headers of the files.
"""
