"""What the zones and brigade cells share: batches go down to the terminals, and confirmations come back.

    terminals  Call(n)                          there is room for batch n
    control    Assign, Stop, Stop, ..., Release its orders, each with its stops, then the totals
    terminals  Accepted(n)                      or Call(n) again, if the totals do not match what arrived
    terminals  Picked, Picked, ..., Finished(n) batches finish in the order of their numbers

A batch is whole in the terminals before anyone starts on it, so no picker waits for the link between stops.
Every message may be repeated without harm, which is all that recovery needs.
"""
