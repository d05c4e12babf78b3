"""Direct search for a release rule (Grinberg, Precup and Gendreau 2014)."""
