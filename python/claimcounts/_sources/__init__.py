"""From bytes or a data frame to typed columns, with no knowledge of what they mean.

A `Source` only hands over cells, in order or grouped. `Typed` reads them afterwards, so all
formats and engines give the same numbers and the same errors.
"""
