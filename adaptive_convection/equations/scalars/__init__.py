"""Single numbers that change at a rate, such as the temperature of a core."""
