"""The balances of the reactors. Each kind is a `Mechanism` with further terms.

| Module | Job |
|---|---|
| `base` | What both kinds share: the energy balance, and the writing of the balances for the listing |
| `card_values` | Gives the balances the values on the cards, either looked up or as they were written |
| `stirred` | A vessel that is followed in time, with VOLUME, FEED, OUTFLOW and HEAT |
| `steady` | A tank or a plug-flow reactor at steady state, with one run in each row |
| `gas` | The expansion of an ideal gas in those |
| `multiplicity` | Looks for further steady states of a tank |
| `steady_messages` | Says what is amiss with a run of either, and in which row |
"""
