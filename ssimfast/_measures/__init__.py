"""The everyday functions, one file for each measure."""
