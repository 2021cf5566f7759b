"""The dispatch of the devices, by successive linear programming."""
