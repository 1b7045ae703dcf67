"""The Taylor–Hood operator on simplices, applied cell by cell and never assembled."""
