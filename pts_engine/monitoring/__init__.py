"""Closes the loop: what was decided, what then happened, and what that earned.

    decisions -> entries --+
                           +-> scores -> a tally for each period -> performance, alerts
    a table  ->  actuals --+
                           +-> the model's recent past, and a longer table to train on

Entries, actuals and tallies are plain JSON, for a caller to store. Stores hold them for good, so
only add to them.
"""
