"""The artifact file, and how fitted state is packed into it."""
