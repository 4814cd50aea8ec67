"""The fast way through a log: many rows at once, as Arrow arrays.

It takes only rows whose meaning is plain. Every other row goes to `EventMaker`, so the events,
the rejected rows and the warnings are the same as those of reading row by row.
"""
