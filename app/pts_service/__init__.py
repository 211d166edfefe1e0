"""The service. Its interface is the HTTP API and the `pts` command; its modules are internal."""
