"""Error bars on the statistics, from companions that solve the same model on other levels."""
