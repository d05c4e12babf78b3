"""The HTTP API, which the console and the command line both use."""
