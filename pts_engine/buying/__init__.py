"""A buyer's view of a period's orders: by supplier, what needs a look, and the weeks ahead."""
