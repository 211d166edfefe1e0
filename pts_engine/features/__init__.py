"""From typed columns to the arrays that policies and policy trees work on."""
