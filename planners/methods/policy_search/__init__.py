"""Direct policy search (Grinberg, Precup and Gendreau 2014)."""
