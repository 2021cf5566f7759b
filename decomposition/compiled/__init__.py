"""Linear programming in compiled loops, for LPs that are solved sooner than a library can be called."""
