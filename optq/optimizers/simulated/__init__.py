"""Searches on a simulated cost.

`objective` scores designs on common random numbers, for any optimizer. `auto` is the default search, which fits the
`response_surface`. `selection` chooses among a search's finalists on fresh numbers, and `search` estimates the winner
on fresh ones again, since the least of many noisy costs is too low.
"""
