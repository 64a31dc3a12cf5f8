"""The distribution of a wait, from the chain of a tagged customer.

line            what each transition does to the waiting line, and whether the two agree
tagged          the moves of one customer, as (state, place in line)
lumping         merges the tagged states that differ only in ways that cannot matter to that customer
chain           the tagged chain, and where arrivals enter it
distribution    the five functions of a wait, and their check against Little's law
geometric       the same for a QBD, without a truncation
"""
